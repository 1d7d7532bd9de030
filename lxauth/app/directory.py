"""What the `list` and `show` commands of `lxc auth` print, from a server or a snapshot."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from lxauth.access.context import Context
from lxauth.actions.question import Words, as_words
from lxauth.errors import UnknownName, UsageError
from lxauth.questions import listings as records
from lxauth.session.logins import with_logins
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import GRANTABLE_ENTITIES, Needs
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, GRANTABLE, type_named
from lxauth.text.notes import Note, as_gaps
from lxauth.text.shapes import Record

T = TypeVar("T")


class Directory:
    """Each record is what the command prints with `-f json`."""

    def __init__(self, session: Session) -> None:
        self.session = session

    def gaps(self, *types: str) -> tuple[Note, ...]:
        """Why the caller does not see all of these types."""
        gaps = self._state.gaps
        return as_gaps(gaps[type] for type in map(type_named, types) if type in gaps)

    def groups(self) -> list[Record]:
        listed = self._each(records.group_record, lambda state: state.groups.values())
        return sorted(listed, key=lambda record: record["name"])

    def group(self, name: str) -> Record:
        record = self._ask(lambda context: records.group_record(context.state, context.subjects.group(name), True))
        if self.session.source.is_live:
            from lxauth.lxd.public.group_order import in_servers_order

            return in_servers_order(self.session.source.client, record)
        return record

    def idp_groups(self) -> list[Record]:
        return self._each(records.idp_group_record, lambda state: state.idp_groups.values())

    def idp_group(self, name: str) -> Record:
        return self._ask(lambda context: records.idp_group_record(context.state, context.subjects.idp_group(name)))

    def identities(self, effective: bool = False) -> list[Record]:
        def question(context: Context) -> list[Record]:
            identities = sorted(context.state.identities.values(), key=records.identity_order)
            return [records.identity_record(context.state, one, effective) for one in identities]

        return self._ask(question, dated=effective)

    def identity(self, name: str, effective: bool = False) -> Record:
        record = partial(records.identity_record, effective=effective)
        return self._ask(lambda context: record(context.state, context.subjects.identity(name)), dated=effective)

    def caller(self) -> Record:
        state = self._state
        if self.session.source.is_live and state.caller.ref and state.server.has(Feature.GROUPS):
            from lxauth.lxd.logins import current_identity

            return current_identity(self.session.source.client)
        return self.session.ask(Needs(), lambda context: records.caller_record(context.state))

    def certificates(self) -> list[Record]:
        state = self._state
        return [records.certificate_record(state, one) for one in state.identities.values() if one.kind.legacy]

    def certificate(self, name: str) -> Record:
        found = self.session.context(Needs()).subjects.identity(name if name.startswith("tls/") else f"tls/{name}")
        if not found.kind.legacy:
            raise UnknownName(f"`{name}` is not in the trust store", "`lxauth identity show` shows that identity")
        return records.certificate_record(self._state, found)

    def permissions(
        self, type: str | None = None, project: str | None = None, group: str | None = None
    ) -> list[Record]:
        """`project` keeps the entities that are stored in it, so not the project itself."""
        name = type_named(type) if type else None

        def question(context: Context) -> list[Record]:
            stored_in = context.names.project(project).entity.name if project else None
            holder = None if group is None else context.subjects.group(group)
            return list(records.permission_records(context, name, stored_in, holder))

        needs = Needs() if group else Needs((GRANTABLE - ALWAYS_READ) & {name}) if name else GRANTABLE_ENTITIES
        return self._ask(question, needs)

    def assumptions(self, about: Words) -> tuple[Note, ...]:
        """What `Admin.grant` and `revoke` fill in for these words, where `lxc auth` would refuse them."""
        from lxauth.actions.assumptions import assumptions

        words = as_words(about)
        return self._ask(lambda context: assumptions(context.names, words))

    def oidc_sessions(self, email: str = "") -> list[Record]:
        from lxauth.lxd.logins import sessions

        self._state.server.require(Feature.OIDC_SESSIONS)
        return sessions(self.session.source.client, email.removeprefix("oidc/"))

    def find_oidc_session(self, id: str) -> Record | None:
        from uuid import UUID

        from lxauth.lxd.logins import session

        self._state.server.require(Feature.OIDC_SESSIONS)
        try:
            canonical = str(UUID(id))
        except ValueError as error:
            raise UsageError(f"`{id}` is not a session's UUID", "`lxauth oidc-session list` shows them") from error
        return session(self.session.source.client, canonical)

    def oidc_session(self, id: str) -> Record:
        if found := self.find_oidc_session(id):
            return found
        raise UnknownName(f"no session `{id}`", "`lxauth oidc-session list` shows them")

    @property
    def _state(self) -> State:
        return self.session.context(Needs()).state

    def _each(self, record: Callable[[State, T], Record], items: Callable[[State], Iterable[T]]) -> list[Record]:
        return self._ask(lambda context: [record(context.state, item) for item in items(context.state)])

    def _ask(self, question: Callable[[Context], T], needs: Needs | None = None, dated: bool = False) -> T:
        """`dated` reads the last logins too."""
        needs = needs or Needs()
        self.session.context(needs).state.server.require(Feature.GROUPS)
        completed = with_logins(self.session, needs) if dated else lambda context: context
        return self.session.ask(needs, lambda context: question(completed(context)))

"""What the `list` and `show` commands of `lxc auth` print, from a server or a snapshot."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from lxauth.access.context import Context
from lxauth.actions.question import Words, as_words
from lxauth.errors import UnknownName, UsageError
from lxauth.questions import listings as records
from lxauth.session.logins import read_last_logins
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import GRANTABLE_ENTITIES, Needs
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, GRANTABLE, type_named
from lxauth.text.notes import Note, as_gaps
from lxauth.text.records import Record

T = TypeVar("T")


class Directory:
    """Lists and shows groups, identities and permissions. Each record is what the command prints with `-f json`."""

    def __init__(self, session: Session) -> None:
        self.session = session

    def gaps(self, *types: str) -> tuple[Note, ...]:
        """Return the reasons why the caller does not see all entities of these types. There may be none."""
        gaps = self._state.gaps
        return as_gaps(gaps[type] for type in map(type_named, types) if type in gaps)

    def groups(self) -> list[Record]:
        """Return the record of each group, sorted by name."""

        def question(context: Context) -> list[Record]:
            """Return the record of each group."""
            return [records.group_record(context.state, group) for group in context.state.groups.values()]

        return sorted(self._ask(question), key=lambda record: record["name"])

    def group(self, name: str) -> Record:
        """Return the record of the named group. From a live server, its lists are in the server's own order."""
        record = self._ask(lambda context: records.group_record(context.state, context.subjects.group(name), True))
        if self.session.source.is_live:
            from lxauth.lxd.public.group_order import in_servers_order

            return in_servers_order(self.session.source.client, record)
        return record

    def idp_groups(self) -> list[Record]:
        """Return the record of each IdP group."""

        def question(context: Context) -> list[Record]:
            """Return the record of each IdP group."""
            return [records.idp_group_record(context.state, group) for group in context.state.idp_groups.values()]

        return self._ask(question)

    def idp_group(self, name: str) -> Record:
        """Return the record of the named IdP group."""
        return self._ask(lambda context: records.idp_group_record(context.state, context.subjects.idp_group(name)))

    def identities(self, effective: bool = False) -> list[Record]:
        """Return the record of each identity. `effective` adds its effective groups, expiry and last login."""

        def question(context: Context) -> list[Record]:
            """Return the record of each identity, in LXD's order."""
            identities = sorted(context.state.identities.values(), key=records.identity_order)
            return [records.identity_record(context.state, identity, effective) for identity in identities]

        return self._ask(question, with_last_logins=effective)

    def identity(self, name: str, effective: bool = False) -> Record:
        """Return the named identity's record. `effective` adds its effective groups, expiry and last login."""

        def question(context: Context) -> Record:
            """Return the record of the named identity."""
            return records.identity_record(context.state, context.subjects.identity(name), effective)

        return self._ask(question, with_last_logins=effective)

    def caller(self) -> Record:
        """Return the record of the identity that lxauth is calling as."""
        state = self._state
        if self.session.source.is_live and state.caller.ref and state.server.has(Feature.GROUPS):
            from lxauth.lxd.logins import current_identity

            return current_identity(self.session.source.client)
        return self.session.ask(Needs(), lambda context: records.caller_record(context.state))

    def certificates(self) -> list[Record]:
        """Return the record of each certificate in the trust store."""
        state = self._state
        certificates = [identity for identity in state.identities.values() if identity.kind.legacy]
        return [records.certificate_record(state, certificate) for certificate in certificates]

    def certificate(self, name: str) -> Record:
        """Return the record of the named certificate in the trust store. A fine-grained identity's name is an error."""
        word = name if name.startswith("tls/") else f"tls/{name}"
        identity = self.session.context(Needs()).subjects.identity(word)
        if not identity.kind.legacy:
            raise UnknownName(f"`{name}` is not in the trust store", "`lxauth identity show` shows that identity")
        return records.certificate_record(self._state, identity)

    def permissions(
        self, type: str | None = None, project: str | None = None, group: str | None = None
    ) -> list[Record]:
        """Return the permissions that can be granted, with the groups that have each, or only a group's own.

        `type` keeps the entities of that type. `project` keeps those that are stored in it, so not the project itself.
        """
        type_name = type_named(type) if type else None

        def question(context: Context) -> list[Record]:
            """Return the records of the permissions that match the filters."""
            stored_in = context.names.project(project).entity.name if project else None
            holder = None if group is None else context.subjects.group(group)
            return list(records.permission_records(context, type_name, stored_in, holder))

        if group:
            needs = Needs()
        elif type_name:
            needs = Needs((GRANTABLE - ALWAYS_READ) & {type_name})
        else:
            needs = GRANTABLE_ENTITIES
        return self._ask(question, needs)

    def assumptions(self, about: Words) -> tuple[Note, ...]:
        """Return notes on what `Admin.grant` and `revoke` fill in for words that `lxc auth` would refuse."""
        from lxauth.actions.assumptions import assumptions

        words = as_words(about)
        return self._ask(lambda context: assumptions(context.names, words))

    def oidc_sessions(self, email: str = "") -> list[Record]:
        """Return the records of the live server's OIDC sessions: all of them, or those of an email address."""
        from lxauth.lxd.logins import sessions

        self._state.server.require(Feature.OIDC_SESSIONS)
        return sessions(self.session.source.client, email.removeprefix("oidc/"))

    def find_oidc_session(self, id: str) -> Record | None:
        """Return the record of the OIDC session with this UUID, or None if the server shows no such session."""
        from uuid import UUID

        from lxauth.lxd.logins import session

        self._state.server.require(Feature.OIDC_SESSIONS)
        try:
            canonical = str(UUID(id))
        except ValueError as error:
            raise UsageError(f"`{id}` is not a session's UUID", "`lxauth oidc-session list` shows them") from error
        return session(self.session.source.client, canonical)

    def oidc_session(self, id: str) -> Record:
        """Return the record of the OIDC session with this UUID. Raise `UnknownName` if it is not in sight."""
        if record := self.find_oidc_session(id):
            return record
        raise UnknownName(f"no session `{id}`", "`lxauth oidc-session list` shows them")

    @property
    def _state(self) -> State:
        """Return the state with the facts that are always read: identities, groups, grants and projects."""
        return self.session.context(Needs()).state

    def _ask(self, question: Callable[[Context], T], needs: Needs | None = None, with_last_logins: bool = False) -> T:
        """Put a question to the session, with last logins if they are wanted. A server without groups is an error."""
        needs = needs or Needs()
        self.session.context(needs).state.server.require(Feature.GROUPS)
        if not with_last_logins:
            return self.session.ask(needs, question)
        with_logins = read_last_logins(self.session, needs)
        return self.session.ask(needs, lambda context: question(with_logins(context)))

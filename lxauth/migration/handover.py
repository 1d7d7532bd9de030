"""The requests of one migration.

LXD knows a certificate only once, and deletes one whatever has become of it. So the entry and the identity exchange
certificates instead, each by a PUT with an ETag, and the entry is deleted last. While both exist, any change that
somebody else makes to either of them shows.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from lxauth.access.groups import grants_of
from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Reply, tolerating
from lxauth.lxd.contents import contents_of
from lxauth.lxd.shapes import understanding
from lxauth.lxd.writer import Writer, may_have_taken_effect
from lxauth.migration.journal import Stage
from lxauth.migration.settling import Settler
from lxauth.migration.signals import Signals
from lxauth.migration.stand_ins import marked
from lxauth.state import changes as c
from lxauth.state.principals import TLS
from lxauth.state.progress import Conflict, WriteStep, steps
from lxauth.state.state import State
from lxauth.writes.preview import Preview

_NO_STAND_INS = (400, 403, 404, 405, 501)
"""How LXD or a proxy refuses one, as when a CA must have signed every certificate."""


class Handover:
    def __init__(self, settler: Settler, planned: Preview, signals: Signals) -> None:
        self._settler, self._store = settler, settler.store
        self._planned, self._signals = planned, signals
        self.is_unanswered = False
        """Whether a request may still arrive, and change a certificate that is as it was."""
        self.has_handed_over = False
        """Whether the identity that has the certificate is this run's, and not somebody else's."""

    def run(self, group_changes: WriteStep) -> None:
        settler = self._settler
        writer = Writer(self._store.client, self._planned.before.state, self._planned.after.state)
        for step in steps(group_changes):
            writer.send(step)
        try:
            with understanding("the certificate"):
                if settler.migration.stand_ins and self._prepare():
                    self._exchange()
                else:
                    self._delete_and_create()
                settler.finish()
        except Refused as refusal:
            if refusal.status in (404, 412):
                raise Conflict(f"somebody else wrote meanwhile: {refusal.message}") from refusal
            raise

    def _prepare(self) -> bool:
        """Frees the name, and makes the identity with a stand-in. The client still works."""
        settler, migration = self._settler, self._settler.migration
        for_entry, for_identity = migration.stand_ins
        entry, name = self._entry(settler.fingerprint, migration.name), marked(migration.name, for_entry)
        is_renamed = False
        with tolerating(*_NO_STAND_INS):
            with self._lasting():
                self._store.put_entry(entry, name=name)
            is_renamed = True
            settler.writer.send([c.CreateIdentity(TLS, migration.name, (migration.group,), *for_identity)])
            return True
        if is_renamed:
            self._store.put_entry(self._entry(settler.fingerprint, name), name=migration.name)
        settler.migration = settler.journal.save(migration._replace(stand_ins=()))
        return False

    def _exchange(self) -> None:
        settler, migration = self._settler, self._settler.migration
        for_entry, for_identity = migration.stand_ins
        name = marked(migration.name, for_entry)
        self._check_group()
        identity = self._store.identity(for_identity.fingerprint)
        if identity is None or identity.metadata["groups"] != [migration.group]:
            raise Conflict(f"somebody else has changed the new identity tls/{migration.name}")
        self._store.put_entry(self._entry(settler.fingerprint, name), certificate=for_entry.pem)
        self._store.put_identity(identity, migration.certificate.pem)
        self.has_handed_over = True
        self._check_group()
        self._entry(for_entry.fingerprint, name)

    def _delete_and_create(self) -> None:
        settler, migration = self._settler, self._settler.migration
        self._check_group()
        self._entry(settler.fingerprint, migration.name)
        with self._signals.held():  # Only the reply tells lxauth's deletion from somebody else's.
            settler.advance(Stage.DELETING)
            try:
                with self._lasting():
                    self._store.delete_entry(settler.fingerprint)
            except ServerError:
                if not self.is_unanswered:
                    settler.advance(Stage.BEGUN)
                raise
            settler.advance(Stage.DELETED)
        self._signals.check()
        settler.writer.send([c.CreateIdentity(TLS, migration.name, (migration.group,), *migration.certificate)])
        self.has_handed_over = True
        settler.advance(Stage.CREATED)
        self._check_group()

    @contextmanager
    def _lasting(self) -> Iterator[None]:
        """Around a request that would still take effect if it arrived after the undoing."""
        self.is_unanswered = True
        try:
            yield
        except ServerError as error:
            self.is_unanswered = may_have_taken_effect(error)
            raise
        self.is_unanswered = False

    def _entry(self, fingerprint: str, name: str) -> Reply:
        entry = self._store.entry(fingerprint)
        if entry is None or entry.metadata["name"] != name or not self._settler.is_as_previewed(entry):
            verb = "changed" if entry else "removed or replaced"
            raise Conflict(f"somebody else has {verb} certificate {self._settler.migration.name}")
        return entry

    def _check_group(self) -> None:
        """The grants on certificates and identities are moving, so they may be those of either state."""
        name = self._settler.migration.group
        before, after = (_grants(context.state, name) for context in (self._planned.before, self._planned.after))
        needed = {grant for grant, type in after.items() if type != "identity"}
        group = self._store.group(name)
        held = contents_of("group", group.metadata)[1] if group else frozenset()
        held -= {(right, url) for right, url in held if url.rpartition("/")[2] in self._stand_in_fingerprints}
        if group is None or not needed <= held <= {*before, *after}:
            raise Conflict(f"somebody else has changed group `{name}`")

    @property
    def _stand_in_fingerprints(self) -> list[str]:
        return [one.fingerprint for one in self._settler.migration.stand_ins]


def _grants(state: State, name: str) -> dict[tuple[str, str], str]:
    group = state.group_named.get(name)
    return {(right, entity.url): entity.type for entity, right in grants_of(state, group)} if group else {}

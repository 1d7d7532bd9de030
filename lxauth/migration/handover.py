"""The requests that hand one certificate over from its trust-store entry to a new identity.

LXD knows a certificate only once, and deletes one whatever has become of it. So the entry and the identity exchange
certificates instead, each by a PUT with an ETag, and the entry is deleted last. While both exist, any change that
somebody else makes to either of them shows. The exchange needs placeholder certificates. Where LXD refuses those, the
entry is deleted first and the identity created after it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from lxauth.access.groups import grants_of
from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Reply, tolerating
from lxauth.lxd.contents import contents_of
from lxauth.lxd.writer import Writer, may_have_taken_effect
from lxauth.migration.journal import Stage
from lxauth.migration.placeholders import marked_name
from lxauth.migration.recovery import ActiveMigration
from lxauth.migration.signals import SignalCatcher
from lxauth.state.certificates import Certificate
from lxauth.state.changes import (
    CreateIdentity,
)
from lxauth.state.principals import TLS
from lxauth.state.progress import Conflict, WriteStep, split_into_requests
from lxauth.state.state import State
from lxauth.writes.preview import Preview

_PLACEHOLDER_REFUSED = (400, 403, 404, 405, 501)
"""The statuses with which LXD or a proxy refuses a placeholder, as when a CA must have signed every certificate."""


class Handover:
    """Sends the requests of one migration, and remembers what its recovery must know if they stop halfway."""

    def __init__(self, active: ActiveMigration, planned: Preview, signals: SignalCatcher) -> None:
        self._active = active
        self._trust_store = active.trust_store
        self._planned = planned
        self._signals = signals
        self.is_unanswered = False
        """Whether a request may still arrive, and change a certificate that is as it was."""
        self.has_handed_over = False
        """Whether the identity that has the certificate is this run's, and not somebody else's."""

    def run(self, group_changes: WriteStep) -> None:
        """Set up the group, move the certificate to a new identity, and move the grants on it there too."""
        writer = Writer(self._trust_store.client, self._planned.before.state, self._planned.after.state)
        for step in split_into_requests(group_changes):
            writer.send(step)
        try:
            if self._active.migration.placeholders and self._prepare_exchange():
                self._exchange_certificates()
            else:
                self._delete_and_create()
            self._active.finish()
        except Refused as refusal:
            if refusal.status in (404, 412):
                raise Conflict(f"somebody else wrote meanwhile: {refusal.message}") from refusal
            raise

    def _prepare_exchange(self) -> bool:
        """Rename the entry to free its name, and create the identity with a placeholder. The client still works.

        If LXD refuses either, put the name back, drop the placeholders from the journal, and return False.
        """
        active, migration = self._active, self._active.migration
        entry_placeholder, identity_placeholder = migration.placeholders
        entry = self._unchanged_entry(active.fingerprint, migration.name)
        temporary_name = marked_name(migration.name, entry_placeholder)
        is_renamed = False
        with tolerating(*_PLACEHOLDER_REFUSED):
            with self._tracking_answer():
                self._trust_store.put_entry(entry, name=temporary_name)
            is_renamed = True
            self._create_identity(identity_placeholder)
            return True
        if is_renamed:
            self._trust_store.put_entry(self._unchanged_entry(active.fingerprint, temporary_name), name=migration.name)
        active.migration = active.journal.save(migration._replace(placeholders=()))
        return False

    def _exchange_certificates(self) -> None:
        """Give the entry its placeholder and the identity the client's certificate, checking for others' changes."""
        migration = self._active.migration
        entry_placeholder, identity_placeholder = migration.placeholders
        temporary_name = marked_name(migration.name, entry_placeholder)
        self._require_unchanged_group()
        identity = self._trust_store.identity(identity_placeholder.fingerprint)
        if identity is None or identity.metadata["groups"] != [migration.group]:
            raise Conflict(f"somebody else has changed the new identity tls/{migration.name}")
        entry = self._unchanged_entry(self._active.fingerprint, temporary_name)
        self._trust_store.put_entry(entry, certificate=entry_placeholder.pem)
        self._trust_store.put_identity(identity, migration.certificate.pem)
        self.has_handed_over = True
        self._require_unchanged_group()
        self._unchanged_entry(entry_placeholder.fingerprint, temporary_name)

    def _delete_and_create(self) -> None:
        """Delete the trust-store entry and then create the identity, and record each stage in the journal."""
        active, migration = self._active, self._active.migration
        self._require_unchanged_group()
        self._unchanged_entry(active.fingerprint, migration.name)
        with self._signals.held():  # Only the reply tells lxauth's deletion from somebody else's.
            active.record_stage(Stage.DELETING)
            try:
                with self._tracking_answer():
                    self._trust_store.delete_entry(active.fingerprint)
            except ServerError:
                if not self.is_unanswered:
                    active.record_stage(Stage.BEGUN)
                raise
            active.record_stage(Stage.DELETED)
        self._signals.raise_if_caught()
        self._create_identity(migration.certificate)
        self.has_handed_over = True
        active.record_stage(Stage.CREATED)
        self._require_unchanged_group()

    def _create_identity(self, certificate: Certificate) -> None:
        """Create the new TLS identity in its group, with this certificate."""
        migration = self._active.migration
        creation = CreateIdentity(TLS, migration.name, (migration.group,), certificate.pem, certificate.fingerprint)
        self._active.writer.send([creation])

    @contextmanager
    def _tracking_answer(self) -> Iterator[None]:
        """Leave `is_unanswered` set if the request in the block gets no clear answer.

        It is for a request that would still take effect if it arrived after the undoing.
        """
        self.is_unanswered = True
        try:
            yield
        except ServerError as error:
            self.is_unanswered = may_have_taken_effect(error)
            raise
        self.is_unanswered = False

    def _unchanged_entry(self, fingerprint: str, name: str) -> Reply:
        """Fetch the trust-store entry, and raise `Conflict` unless it has this name and the previewed restrictions."""
        entry = self._trust_store.entry(fingerprint)
        if entry is None:
            raise Conflict(f"somebody else has removed or replaced certificate {self._active.migration.name}")
        if entry.metadata["name"] != name or not self._active.is_as_previewed(entry):
            raise Conflict(f"somebody else has changed certificate {self._active.migration.name}")
        return entry

    def _require_unchanged_group(self) -> None:
        """Raise `Conflict` if the new identity's group is gone, lacks a previewed grant, or has one beyond them."""
        migration = self._active.migration
        conflict = Conflict(f"somebody else has changed group `{migration.group}`")
        group = self._trust_store.group(migration.group)
        if group is None:
            raise conflict
        # The grants on certificates and identities are moving, so they may be those of either state.
        before = _entity_types_by_grant(self._planned.before.state, migration.group)
        after = _entity_types_by_grant(self._planned.after.state, migration.group)
        required = {grant for grant, type in after.items() if type != "identity"}
        allowed = {*before, *after}
        placeholders = {placeholder.fingerprint for placeholder in migration.placeholders}
        _, grants = contents_of("group", group.metadata)
        held = {(entitlement, url) for entitlement, url in grants if url.rpartition("/")[2] not in placeholders}
        if not required <= held <= allowed:
            raise conflict


def _entity_types_by_grant(state: State, group_name: str) -> dict[tuple[str, str], str]:
    """Map each of a group's grants, as an entitlement and a URL, to its entity's type. Empty if there is no group."""
    group = state.group_named.get(group_name)
    if group is None:
        return {}
    return {(entitlement, entity.url): entity.type for entity, entitlement in grants_of(state, group)}

"""Finishes or undoes a migration that has stopped, going by what the server holds now.

A client's certificate is put back only where the server shows that lxauth took it away, and nobody else.
"""

from __future__ import annotations

from contextlib import suppress

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Reply, tolerating
from lxauth.lxd.contents import contents_of, holders_in
from lxauth.lxd.trust_store import TrustStore
from lxauth.lxd.writer import Writer
from lxauth.migration.journal import Journal, Migration, Stage
from lxauth.migration.placeholders import marked_name, unmarked_name
from lxauth.state.address import Address
from lxauth.state.changes import (
    AddGrant,
    DeleteGroup,
    RestoreCertificate,
)
from lxauth.state.entity import entity_at
from lxauth.text.notes import StrEnum

_ATTEMPTS = 2
_ATTEMPTS_IF_REFUSED = 3


class MigrationOutcome(StrEnum):
    """How a migration ended."""

    MIGRATED = "migrated"
    UNDONE = "undone"
    REVOKED = "revoked"
    """Somebody else removed the certificate, so it is not put back."""
    UNKNOWN = "unknown"
    """The certificate is gone, and nothing tells who deleted it."""


class ActiveMigration:
    """A migration that has begun, with its journal and the means to finish or undo it on the server."""

    def __init__(self, trust_store: TrustStore, writer: Writer, journal: Journal, migration: Migration) -> None:
        self.trust_store = trust_store
        self.writer = writer
        self.journal = journal
        self.migration = migration
        self.fingerprint = migration.certificate.fingerprint

    def record_stage(self, stage: Stage) -> None:
        """Save in the journal that the migration is at this stage."""
        self.migration = self.journal.save(self.migration._replace(stage=stage))

    def is_as_previewed(self, entry: Reply) -> bool:
        """Return whether a trust-store entry still has the restriction and the projects that the preview saw."""
        restricted: bool = entry.metadata["restricted"]
        projects = set(entry.metadata["projects"] or ())
        return restricted == self.migration.restricted and projects == set(self.migration.projects)

    def finish(self) -> None:
        """End a migration whose identity has the certificate: move the grants to it, and delete any entry left."""
        identity = Address("identity", ("tls", self.fingerprint))
        if not self.migration.placeholders:
            self._move_grants(identity)
            return
        entry_fingerprint = self.migration.placeholders[0].fingerprint
        self._move_grants(identity, held_on=Address("certificate", (entry_fingerprint,)))
        self.trust_store.delete_entry(entry_fingerprint)

    def finish_or_undo(self, must_undo: bool = False, restore: bool = False) -> MigrationOutcome:
        """Finish a stopped migration if its identity works, or else undo it, and return the outcome.

        With `must_undo`, even an identity that works is undone. `restore` puts back what may have been revoked.
        """
        attempt = 1
        while True:  # A request that was given up on may arrive meanwhile.
            try:
                if self.migration.placeholders:
                    outcome = self._recover_exchange(must_undo)
                else:
                    outcome = self._recover_deletion(must_undo, restore)
                break
            except ServerError as error:
                most_attempts = _ATTEMPTS_IF_REFUSED if isinstance(error, Refused) else _ATTEMPTS
                if attempt >= most_attempts:
                    raise
                attempt += 1
        if outcome in (MigrationOutcome.UNDONE, MigrationOutcome.REVOKED):
            self._delete_new_group()
        return outcome

    def _recover_exchange(self, must_undo: bool) -> MigrationOutcome:
        """Finish or undo a migration in which the entry and the identity were exchanging certificates."""
        trust_store, migration = self.trust_store, self.migration
        entry_placeholder, identity_placeholder = migration.placeholders
        entry = self._find_entry()
        # The entry once it has given up the certificate, and the identity while it has yet to get it.
        emptied_entry = entry if entry and entry.metadata["fingerprint"] == entry_placeholder.fingerprint else None
        waiting_identity = trust_store.identity(identity_placeholder.fingerprint)
        working_identity = None if waiting_identity else trust_store.identity(self.fingerprint)

        if working_identity:
            if emptied_entry is None:
                if not must_undo:
                    return MigrationOutcome.MIGRATED
            elif self.is_as_previewed(emptied_entry) and (not must_undo or self._has_left_group(working_identity)):
                self.finish()
                return MigrationOutcome.MIGRATED
            trust_store.put_identity(working_identity, identity_placeholder.pem)
            waiting_identity = trust_store.identity(identity_placeholder.fingerprint)

        if emptied_entry:
            if not waiting_identity and migration.stage is not Stage.UNDOING:  # Somebody else deleted the identity.
                trust_store.delete_entry(entry_placeholder.fingerprint)
                return MigrationOutcome.REVOKED
            if waiting_identity and self._has_left_group(waiting_identity) and self.is_as_previewed(emptied_entry):
                # Undoing would give back the access that somebody has taken away.
                trust_store.put_identity(waiting_identity, migration.certificate.pem)
                self.finish()
                return MigrationOutcome.MIGRATED
            trust_store.put_entry(emptied_entry, certificate=migration.certificate.pem)
            entry = trust_store.entry(self.fingerprint)

        if waiting_identity:
            self.record_stage(Stage.UNDOING)
            with tolerating(404):
                trust_store.delete_identity(identity_placeholder.fingerprint)
        if entry is None:
            return MigrationOutcome.REVOKED
        name = entry.metadata["name"]
        if unmarked_name(name) != name:
            trust_store.put_entry(entry, name=unmarked_name(name))
        return MigrationOutcome.UNDONE

    def _find_entry(self) -> Reply | None:
        """Fetch the trust-store entry by the client's certificate, by its placeholder, or by its temporary name."""
        placeholder = self.migration.placeholders[0]
        return (
            self.trust_store.entry(self.fingerprint)
            or self.trust_store.entry(placeholder.fingerprint)
            or self.trust_store.entry_named(marked_name(self.migration.name, placeholder))
            or self.trust_store.entry(self.fingerprint)  # A late request may have changed it between these reads.
        )

    def _has_left_group(self, identity: Reply) -> bool:
        """Return whether somebody has taken the new identity out of its group, while that group still exists."""
        return not identity.metadata["groups"] and self.trust_store.group(self.migration.group) is not None

    def _recover_deletion(self, must_undo: bool, restore: bool) -> MigrationOutcome:
        """Finish or undo a migration that deletes the trust-store entry before it creates the identity."""
        if self.trust_store.identity(self.fingerprint):
            if self.migration.stage not in (Stage.DELETED, Stage.CREATED):  # Somebody else has migrated it.
                return MigrationOutcome.MIGRATED
            if not must_undo:
                self.finish()
                return MigrationOutcome.MIGRATED
            self.record_stage(Stage.DELETED)
            self.trust_store.delete_identity(self.fingerprint)
        elif self.trust_store.entry(self.fingerprint):
            return MigrationOutcome.UNDONE

        # LXD knows the certificate no more, and only the journal tells who removed it.
        if self.migration.stage in (Stage.BEGUN, Stage.CREATED):
            return MigrationOutcome.REVOKED
        if self.migration.stage is Stage.DELETING and not restore:
            return MigrationOutcome.UNKNOWN
        self._restore_entry()
        return MigrationOutcome.UNDONE

    def _restore_entry(self) -> None:
        """Put the certificate back in the trust store, with its restrictions and the grants that groups had on it."""
        migration = self.migration
        pem = migration.certificate.pem
        self.writer.send([RestoreCertificate(migration.name, migration.restricted, migration.projects, pem)])
        if not self.trust_store.entry(self.fingerprint):
            raise ServerError(f"LXD does not take it back under the name `{migration.name}`")
        self.record_stage(Stage.BEGUN)
        self._move_grants(Address("certificate", (self.fingerprint,)))

    def _move_grants(self, onto: Address, held_on: Address | None = None) -> None:
        """Give each group the entitlement that it had on the certificate, on the entity at `onto`.

        With `held_on`, a group gets it only if it still has that entitlement there.
        """
        for group_name, entitlement in self.migration.grants:
            group = self.trust_store.group(group_name)
            if group is None:
                continue
            if held_on is not None:
                _, grants = contents_of("group", group.metadata)
                if (entitlement, held_on.url) not in grants:
                    continue
            self.writer.send([AddGrant(group_name, entity_at(onto), entitlement)])

    def _delete_new_group(self) -> None:
        """Delete the group that the migration created, unless somebody has described it anew or joined it."""
        name, description = self.migration.group, self.migration.group_description
        if description is None:
            return
        with suppress(ServerError):  # It has no members, so it does no harm if it stays.
            group = self.trust_store.group(name)
            if group and group.metadata["description"] == description and not holders_in(group.metadata):
                self.writer.send([DeleteGroup(name)])

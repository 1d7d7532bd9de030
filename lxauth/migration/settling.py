"""Brings a migration that has stopped to an end, by what the server holds now.

A client's certificate is put back only where the server shows that lxauth took it away, and nobody else.
"""

from __future__ import annotations

from contextlib import suppress

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Reply, tolerating
from lxauth.lxd.contents import contents_of, holders_in
from lxauth.lxd.shapes import items, text, understanding
from lxauth.lxd.trust_store import TrustStore
from lxauth.lxd.writer import Writer
from lxauth.migration.journal import Journal, Migration, Stage
from lxauth.migration.stand_ins import marked, unmarked
from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.entity import entity_at
from lxauth.text.notes import StrEnum
from lxauth.text.spelling import shell_words

_ATTEMPTS = 3


class Fate(StrEnum):
    MIGRATED = "migrated"
    UNDONE = "undone"
    REVOKED = "revoked"
    """By somebody else."""
    UNKNOWN = "unknown"
    """The certificate is gone, and nothing tells who deleted it."""


class Settler:
    def __init__(self, store: TrustStore, writer: Writer, journal: Journal, migration: Migration) -> None:
        self.store, self.writer, self.journal = store, writer, journal
        self.migration = migration
        self.fingerprint = migration.certificate.fingerprint

    def advance(self, stage: Stage) -> None:
        self.migration = self.journal.save(self.migration._replace(stage=stage))

    def settle(self, must_undo: bool = False, restore: bool = False) -> Fate:
        """With `must_undo`, even an identity that works is undone. `restore` puts back what may have been revoked."""
        for attempt in range(1, _ATTEMPTS + 1):  # A request that was given up on may arrive meanwhile.
            try:
                with understanding("the certificate"):
                    outcome = (
                        self._swapped(must_undo) if self.migration.stand_ins else self._deleted(must_undo, restore)
                    )
                break
            except ServerError as error:
                if attempt >= (_ATTEMPTS if isinstance(error, Refused) else 2):
                    raise
        if outcome in (Fate.UNDONE, Fate.REVOKED):
            self._delete_group()
        return outcome

    def is_as_previewed(self, entry: Reply) -> bool:
        found, migration = entry.metadata, self.migration
        with understanding("the certificate"):
            limits = found["restricted"], set(items(found["projects"]))
            return limits == (migration.restricted, set(migration.projects))

    def move_grants(self, onto: Address, held_on: Address | None = None) -> None:
        """With `held_on`, only those that a group still has on that."""
        for name, right in self.migration.grants:
            group = self.store.group(name)
            if group and (held_on is None or (right, held_on.url) in contents_of("group", group.metadata)[1]):
                self.writer.send([c.AddGrant(name, entity_at(onto), right)])

    def finish(self) -> Fate:
        """Once the identity has the certificate."""
        identity = Address("identity", ("tls", self.fingerprint))
        if not self.migration.stand_ins:
            self.move_grants(identity)
            return Fate.MIGRATED
        entry = self.migration.stand_ins[0].fingerprint
        self.move_grants(identity, Address("certificate", (entry,)))
        self.store.delete_entry(entry)
        return Fate.MIGRATED

    def _swapped(self, must_undo: bool) -> Fate:
        store, migration = self.store, self.migration
        for_entry, for_identity = migration.stand_ins
        entry = store.entry(self.fingerprint) or store.entry(for_entry.fingerprint)
        entry = entry or store.entry_named(marked(migration.name, for_entry)) or store.entry(self.fingerprint)
        waiting = store.identity(for_identity.fingerprint)
        has_stand_in = entry is not None and entry.metadata["fingerprint"] == for_entry.fingerprint
        if not waiting and (working := store.identity(self.fingerprint)):
            if not entry or not has_stand_in:
                if not must_undo:
                    return Fate.MIGRATED
            elif self.is_as_previewed(entry) and (not must_undo or self._has_left_group(working)):
                return self.finish()
            store.put_identity(working, for_identity.pem)
            waiting = store.identity(for_identity.fingerprint)
        if entry and has_stand_in:
            if not waiting and migration.stage is not Stage.UNDOING:
                store.delete_entry(for_entry.fingerprint)
                return Fate.REVOKED
            if waiting and self._has_left_group(waiting) and self.is_as_previewed(entry):
                store.put_identity(waiting, migration.certificate.pem)  # Undoing would give back what was taken.
                return self.finish()
            store.put_entry(entry, certificate=migration.certificate.pem)
            entry = store.entry(self.fingerprint)
        if waiting:
            self.advance(Stage.UNDOING)
            with tolerating(404):
                store.delete_identity(for_identity.fingerprint)
        if entry and (name := unmarked(text(entry.metadata, "name"))) != entry.metadata["name"]:
            store.put_entry(entry, name=name)
        return Fate.UNDONE if entry else Fate.REVOKED

    def _has_left_group(self, identity: Reply) -> bool:
        """Somebody has taken it out of its group."""
        return not identity.metadata["groups"] and self.store.group(self.migration.group) is not None

    def _deleted(self, must_undo: bool, restore: bool) -> Fate:
        store, migration = self.store, self.migration
        if store.identity(self.fingerprint):
            if migration.stage not in (Stage.DELETED, Stage.CREATED):
                return Fate.MIGRATED
            if not must_undo:
                return self.finish()
            self.advance(Stage.DELETED)
            store.delete_identity(self.fingerprint)
        elif store.entry(self.fingerprint):
            return Fate.UNDONE
        if self.migration.stage in (Stage.BEGUN, Stage.CREATED):
            return Fate.REVOKED
        if self.migration.stage is Stage.DELETING and not restore:
            return Fate.UNKNOWN
        pem = migration.certificate.pem
        self.writer.send([c.RestoreCertificate(migration.name, migration.restricted, migration.projects, pem)])
        if not store.entry(self.fingerprint):
            raise ServerError(f"LXD does not take it back under the name `{migration.name}`")
        self.advance(Stage.BEGUN)
        self.move_grants(Address("certificate", (self.fingerprint,)))
        return Fate.UNDONE

    def _delete_group(self) -> None:
        """It has no members, so it does no harm if it stays."""
        name, description = self.migration.group, self.migration.group_description
        with suppress(ServerError), understanding("the group"):
            group = None if description is None else self.store.group(name)
            if group and group.metadata["description"] == description and not holders_in(group.metadata):
                self.writer.send([c.DeleteGroup(name)])


def restoring_command(migration: Migration) -> str:
    limits = ["--restricted", "--projects", ",".join(migration.projects)] if migration.restricted else []
    return shell_words(["lxc", "config", "trust", "add", "client.crt", "--name", migration.name, *limits])

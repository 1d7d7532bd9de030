"""The file that keeps what a migration needs to be finished or undone, from before its first request to its end."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from lxauth.errors import FileError
from lxauth.state.certificates import Certificate, parse_certificate
from lxauth.text.files import MIB, os_error_reason, read_text, write_private
from lxauth.text.locks import lock
from lxauth.text.notes import Listener, StrEnum

_VERSION = 1


class Stage(StrEnum):
    """How far a migration has come, where the server's state alone would not tell the next run."""

    BEGUN = "begun"
    UNDOING = "undoing"
    """lxauth itself may have deleted the new identity."""
    DELETING = "deleting"
    """The request to delete the trust-store entry may have been sent."""
    DELETED = "deleted"
    """lxauth has deleted the trust-store entry."""
    CREATED = "created"
    """lxauth has deleted the entry, and created the identity."""


class Migration(NamedTuple):
    """One certificate's migration, with all that it takes to finish it or to put the certificate back."""

    server: str
    """The server's fingerprint."""
    name: str
    certificate: Certificate
    restricted: bool
    projects: tuple[str, ...]
    group: str
    """The group that the new identity joins."""
    group_description: str | None
    """None unless the migration creates the group."""
    grants: tuple[tuple[str, str], ...]
    """Each group that has a grant on the certificate, with the entitlement."""
    placeholders: tuple[Certificate, ...] = ()
    """One for the trust-store entry and one for the identity. Empty where the entry must be deleted first."""
    stage: Stage = Stage.BEGUN


class _Header(msgspec.Struct):
    """The keys that a journal of any version has."""

    format: Literal["lxauth-migration"]
    version: int


class _JournalFile(_Header):
    """A `Migration` as it is saved, with its certificates as PEM text."""

    server: str
    name: str
    certificate: str
    restricted: bool
    projects: tuple[str, ...]
    group: str
    group_description: str | None
    grants: tuple[tuple[str, str], ...]
    stand_ins: tuple[str, ...]
    """The placeholders."""
    stage: Stage


class Journal:
    """One server's unfinished migrations, each saved as a file in the user's state folder."""

    def __init__(self, environ: Mapping[str, str], server: str) -> None:
        """Find the folder from `environ`, without creating it. `server` is the server's fingerprint."""
        base = environ.get("XDG_STATE_HOME", "")
        if not os.path.isabs(base):
            base = os.path.join(environ.get("HOME") or os.path.expanduser("~"), ".local", "state")
        self._folder = Path(base, "lxauth", "migrations")
        self._server = server

    def path_of(self, migration: Migration) -> Path:
        """Return the path of a migration's file, which is named after the server and the certificate."""
        return self._folder / f"{self._server[:12]}-{migration.certificate.fingerprint[:12]}.json"

    def paths(self) -> list[Path]:
        """Return the sorted paths of the journal files that are named after this server."""
        if not os.path.isdir(self._folder):
            return []
        return sorted(self._folder.glob(f"{self._server[:12]}-*.json"))

    def unfinished(self) -> list[Migration]:
        """Read this server's unfinished migrations. A file whose name does not fit its contents is passed over."""
        migrations = []
        for path in self.paths():
            migration = _read_migration(path)
            if migration.server == self._server and path == self.path_of(migration):
                migrations.append(migration)
        return migrations

    @contextmanager
    def locked(self, warn: Listener) -> Iterator[None]:
        """Hold the lock on the journals' folder, and wait for it with a warning if another run has it.

        It keeps one run from undoing the migration that another is busy with.
        """
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(self._folder, os.O_RDONLY)
        except OSError as error:
            hint = "nothing was changed; set XDG_STATE_HOME to a folder that you can write"
            raise FileError(f"cannot keep a journal in `{self._folder}`: {os_error_reason(error)}", hint) from error
        try:
            if not lock(descriptor):
                warn("waiting for another migration to end")
                lock(descriptor, wait=True)
            yield
        finally:
            os.close(descriptor)

    def save(self, migration: Migration) -> Migration:
        """Write a migration's file so that it outlasts a power cut, and return the migration."""
        saved = _JournalFile(
            format="lxauth-migration",
            version=_VERSION,
            server=migration.server,
            name=migration.name,
            certificate=migration.certificate.pem,
            restricted=migration.restricted,
            projects=migration.projects,
            group=migration.group,
            group_description=migration.group_description,
            grants=migration.grants,
            stand_ins=tuple(placeholder.pem for placeholder in migration.placeholders),
            stage=migration.stage,
        )
        text = json.dumps(msgspec.to_builtins(saved), indent=1)
        write_private(self.path_of(migration), text + "\n", "the migration's journal")
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)  # The file's name must outlast a power cut too.
        finally:
            os.close(descriptor)
        return migration

    def forget(self, migration: Migration) -> None:
        """Delete a migration's file, if it is there."""
        self.path_of(migration).unlink(missing_ok=True)


def _read_migration(path: Path) -> Migration:
    """Read a journal file. Raises `FileError` if it is damaged or too new, or if somebody else could write it."""
    label = f"the journal `{path}`"
    text = read_text(path, "the journal", MIB)
    status = path.stat()
    if status.st_uid != os.geteuid() or status.st_mode & 0o022:  # It says which certificate LXD is to trust.
        raise FileError(
            f"{label} belongs to another user, or others can write to it",
            "check it, then `chown` it and `chmod 600` it",
        )
    damaged = FileError(f"{label} is damaged", "see `lxauth certificate list`, then move the file away")
    try:
        if msgspec.json.decode(text, type=_Header).version > _VERSION:
            raise FileError(f"{label} is from a newer lxauth", "finish the migration with that version")
        saved = msgspec.json.decode(text, type=_JournalFile)
    except (msgspec.DecodeError, RecursionError) as error:  # msgspec raises the second for endless nesting.
        raise damaged from error
    placeholders = tuple(parse_certificate(pem, label) for pem in saved.stand_ins)
    if len(placeholders) not in (0, 2):
        raise damaged
    return Migration(
        server=saved.server,
        name=saved.name,
        certificate=parse_certificate(saved.certificate, label),
        restricted=saved.restricted,
        projects=saved.projects,
        group=saved.group,
        group_description=saved.group_description,
        grants=saved.grants,
        placeholders=placeholders,
        stage=saved.stage,
    )

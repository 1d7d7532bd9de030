"""The file that keeps what a migration needs to be finished or undone, from before its first request to its end."""

from __future__ import annotations

import fcntl
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.state.certificates import Certificate, parse_certificate
from lxauth.text.files import MIB, read_text, reason, write_private
from lxauth.text.notes import Listener, StrEnum
from lxauth.text.shapes import WRONG_SHAPE, checked, checked_texts

_FORMAT, _VERSION = "lxauth-migration", 1
_ELSEWHERE = "nothing was changed; set XDG_STATE_HOME to a folder that you can write"


class Stage(StrEnum):
    """What the server's state alone would not tell the next run."""

    BEGUN = "begun"
    UNDOING = "undoing"
    """lxauth itself may have deleted the new identity."""
    DELETING = "deleting"
    DELETED = "deleted"
    CREATED = "created"


class Migration(NamedTuple):
    server: str
    """Its fingerprint."""
    name: str
    certificate: Certificate
    restricted: bool
    projects: tuple[str, ...]
    group: str
    group_description: str | None
    """None unless the migration creates the group."""
    grants: tuple[tuple[str, str], ...]
    """Each group that has a grant on the certificate, with the entitlement."""
    stand_ins: tuple[Certificate, ...] = ()
    """For the trust-store entry and for the identity. Empty where the entry must be deleted first."""
    stage: Stage = Stage.BEGUN


class Journal:
    def __init__(self, environ: Mapping[str, str], server: str) -> None:
        base = environ.get("XDG_STATE_HOME", "")
        if not os.path.isabs(base):
            base = os.path.join(environ.get("HOME") or os.path.expanduser("~"), ".local", "state")
        self._folder = Path(base, "lxauth", "migrations")
        self._server = server

    def path_of(self, migration: Migration) -> Path:
        return self._folder / f"{self._server[:12]}-{migration.certificate.fingerprint[:12]}.json"

    def paths(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._server[:12]}-*.json")) if os.path.isdir(self._folder) else []

    def unfinished(self) -> list[Migration]:
        found = {path: load(path) for path in self.paths()}
        return [one for path, one in found.items() if one.server == self._server and path == self.path_of(one)]

    @contextmanager
    def locked(self, warn: Listener) -> Iterator[None]:
        """Keeps one run from undoing the migration that another is busy with."""
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(self._folder, os.O_RDONLY)
        except OSError as error:
            raise FileError(f"cannot keep a journal in `{self._folder}`: {reason(error)}", _ELSEWHERE) from error
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                warn("waiting for another migration to end")
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)

    def save(self, migration: Migration) -> Migration:
        fields = migration._asdict() | {"certificate": migration.certificate.pem}
        fields["stand_ins"] = [one.pem for one in migration.stand_ins]
        text = json.dumps({"format": _FORMAT, "version": _VERSION, **fields}, indent=1)
        write_private(self.path_of(migration), text + "\n", "the migration's journal")
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)  # The file's name must outlast a power cut too.
        finally:
            os.close(descriptor)
        return migration

    def forget(self, migration: Migration) -> None:
        self.path_of(migration).unlink(missing_ok=True)


def load(path: Path) -> Migration:
    label, text = f"the journal `{path}`", read_text(path, "the journal", MIB)
    about = path.stat()
    if about.st_uid != os.geteuid() or about.st_mode & 0o022:  # It says which certificate LXD is to trust.
        raise FileError(f"{label} is not yours alone to write", "check it, then `chown` it and `chmod 600` it")
    try:
        found = json.loads(text)
        if found["format"] != _FORMAT:
            raise ValueError(found["format"])
        if checked(int, found["version"]) > _VERSION:
            raise FileError(f"{label} is from a newer lxauth", "finish the migration with that one")
        server, name, group = checked_texts([found["server"], found["name"], found["group"]])
        description = found["group_description"]
        stand_ins = tuple(parse_certificate(pem, label) for pem in checked_texts(found["stand_ins"]))
        if len(stand_ins) not in (0, 2):
            raise ValueError("not a pair")
        return Migration(
            server,
            name,
            parse_certificate(checked(str, found["certificate"]), label),
            checked(bool, found["restricted"]),
            checked_texts(found["projects"]),
            group,
            None if description is None else checked(str, description),
            tuple((holder, right) for holder, right in map(checked_texts, checked(list, found["grants"]))),
            stand_ins,
            Stage(found["stage"]),
        )
    except (*WRONG_SHAPE, RecursionError) as error:
        raise FileError(f"{label} is damaged", "see `lxauth certificate list`, then move the file away") from error

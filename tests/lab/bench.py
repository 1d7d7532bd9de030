"""The world in which `lxc` commands are tried, and the two callers who try them."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from tests.lab import estate
from tests.lab.access import Access
from tests.lab.daemon import Daemon
from tests.lab.entities import grantable
from tests.lab.image_server import ImageServer, image
from tests.lab.lxc import run_lxc
from tests.lab.rewind import Rewind
from tests.trials.rows import ALIASES, RESTRICTED

_NEED_RESTART = ("cluster enable", "cluster remove", "cluster rename", "cluster update-certificate")
_FURNITURE = """
image import spare.tar --alias spare
image import spare.tar --alias spare --project web
image set-property spare os spare --project web
init spare box --project web
config template create box hello.tpl --project web
config set app user.note=x --project web
config set user.note=x
project set web user.note=x
project create spare
profile create unused --project web
storage create idle dir
storage volume create slow loose --project web
network create idle ipv4.address=none ipv6.address=none
network acl rule add ingress egress action=drop --project vault
network zone record create default.example.net www
export box instance.tar.gz --project web
storage volume export slow loose volume.tar.gz --project web
auth group create crew
auth identity-provider-group create staff
"""


class Run(NamedTuple):
    """`error` is empty if `lxc` worked. `missing` has the grants that would give what LXD logged as refused."""

    error: str
    missing: set[str]


class Bench:
    """The estate with more in it, the image remote `hub`, and the callers `tls/probe` and `tls/old`."""

    clustered = False
    roles = (("project web operator", "project lab operator", "project vault operator"), ("server viewer",))

    def __init__(self, lxd: Daemon, scratch: Path, stack: ExitStack) -> None:
        self.lxd, self.files, self.stack = lxd, scratch, stack
        self.members = [lxd]
        estate.build(lxd, self.clustered)
        for name in ("spare", "other"):
            (self.files / f"{name}.tar").write_bytes(image(name))
        (self.files / "note.txt").write_text("note")
        (self.files / "new.crt").write_text(lxd.certificate("new").pem)
        self.as_root(_FURNITURE)
        self.access = Access(lxd)
        self.access.group("probe")
        self.access.tls("other")
        callers = (self.access.tls("probe", "probe"), self.access.legacy("old", ["web", "lab", "vault"]))
        self.names = {
            "FINGERPRINT": lxd.call("GET", "/1.0/images/aliases/base")["target"],
            "CERTIFICATE": self.access.legacy("bystander", ["web"]).credential.fingerprint,
        }
        self.hub = ImageServer(lxd)
        self.furnish()
        self.probe, self.old = (lxd.remote_env(caller.credential) for caller in callers)
        for env in (self.probe, self.old):
            self.hub.add_as("hub", env)
            for name, target in ALIASES.items():
                lxd.run("lxc", "alias", "add", name, target, env=env)
        self.grants = {e.words(x): (e, x) for e, entitlements in grantable(lxd).items() for x in entitlements}

    @staticmethod
    def prepare_host(scratch: Path) -> None:
        """A larger world makes here what must be there before the daemon starts."""

    def furnish(self) -> None:
        """A larger world adds its things here."""

    def as_root(self, lines: str) -> None:
        for line in lines.strip().splitlines():
            if (done := self.lxd.run("lxc", *shlex.split(line), cwd=self.files, check=False)).returncode:
                raise RuntimeError(f"lxc {line}: {done.stderr}")

    def save(self) -> None:
        self.rewind = Rewind(self.members, self.files / "saved")

    def attempt(self, command: str, held: tuple[str, ...]) -> Run:
        """Run the command as `tls/probe` with exactly these grants, or as `tls/old`."""
        if held == (RESTRICTED,):
            return self._run(command, self.old)
        self.access.set_grants("probe", [self.grants[self.filled(grant)] for grant in held])
        return self._run(command, self.probe)

    def with_views(self, grants: Iterable[str]) -> tuple[str, ...]:
        """These grants, and the project views that LXD insists on."""
        held = set(grants)
        for entity, _ in [self.grants[self.filled(grant)] for grant in held]:
            if project := entity.name if entity.type == "project" else entity.project:
                held.add(f"project {project} can_view")
        return tuple(sorted(held))

    def filled(self, text: str) -> str:
        """Fingerprints and UUIDs differ from run to run, so a recording has a name in place of each."""
        for name, value in self.names.items():
            text = text.replace(name, value)
        return text

    def unfilled(self, grant: str) -> str:
        return grant.replace(self.names["CERTIFICATE"], "CERTIFICATE")

    def _run(self, command: str, env: dict[str, str]) -> Run:
        self.prepare(command)
        logs = {log: log.stat().st_size for log in (member.dir / "daemon.log" for member in self.members)}
        stamp = self.rewind.stamp()
        line, _, text = self.filled(command).partition(" <<< ")
        if shown := re.fullmatch(r"\$\((.*)\)", text):
            text = self.lxd.run(*shlex.split(shown[1])).stdout
        error = run_lxc(shlex.split(line), text, env, self.files)
        logged = "".join(log.read_bytes()[start:].decode(errors="replace") for log, start in logs.items())
        if self.rewind.stamp() != stamp or (command.startswith(_NEED_RESTART) and not error):
            self.undo(command)
        refused = re.findall(r"authz_fail:(\w+):([^\s\"]+)", logged)
        return Run(error, {grant for pair in set(refused) for grant in self._giving(*pair)})

    def prepare(self, command: str) -> None:
        """A larger world makes here what a command needs and a rewind does not bring back."""

    def undo(self, command: str) -> None:
        if command.startswith(_NEED_RESTART):
            self.rewind.restart()
        else:
            self.rewind.back()

    def _giving(self, entitlement: str, url: str) -> list[str]:
        parts = urlsplit(url)
        path, kind = re.match(r"(.*?)(?:/(snapshots|backups)/[^/]+)?$", parts.path).groups()
        wanted = f"can_manage_{kind}" if kind and entitlement != "can_view" else entitlement
        asked = dict(parse_qsl(parts.query)).get("project")
        found = {grant: e.project for grant, (e, held) in self.grants.items() if (e.path, held) == (path, wanted)}
        owner = asked if asked in found.values() else "default"  # A project borrows from `default`.
        return [self.unfilled(grant) for grant, project in found.items() if project in (owner, "")]

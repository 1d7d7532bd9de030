"""Asks about commands in a world where `tls/probe` holds given grants."""

import shlex

from lxauth.state import principals
from tests.support.worlds import World

OPERATE = "project web can_create_instances", "project web can_view"


def world_of(version, *grants):
    """With `tls/boss`, who holds server `admin`, `tls/root`, and `tls/tenant`, a certificate for two projects."""
    world = World(version).group("probe", *grants).identity("probe", "probe")
    world.group("bosses", "server admin").identity("boss", "bosses").identity("root", kind=principals.UNRESTRICTED)
    return world.identity("tenant", kind=principals.RESTRICTED, projects=["web", "lab"])


def grant(world, *grants):
    """Replaces the probe's grants, which may be on entities that the test has added."""
    return world.group("probe", *grants)


def decide(world, line, subject="probe"):
    return world.inspector.check([f"tls/{subject}", *shlex.split(line)])


def verdict(world, line, subject="probe"):
    return str(decide(world, line, subject).verdict)


def notes(world, line, subject="probe"):
    return "\n".join(decide(world, line, subject).notes)

"""`lxc profile`. Its `device` commands are in `config`, with those of instances."""

from __future__ import annotations

from lxauth.simulation.api.request import Amendment
from lxauth.simulation.lxc.client import url
from lxauth.simulation.lxc.commands.config import INSTANCE, PROFILE
from lxauth.simulation.lxc.line import Command, LxcLine, split_commas
from lxauth.simulation.lxc.remotes import connect_all
from lxauth.simulation.lxc.resources import PROJECT_LIST_FLAGS, Resource, description_field

_PROFILE_WITHOUT_WAIT = PROFILE._replace(awaited=False)
_INSTANCE_PROFILES = INSTANCE._replace(command="profile")


def _add(resource: Resource) -> None:
    """Simulate `lxc profile add`, which adds a profile to an instance."""
    resource.client.line.task = "profile-add"
    resource._replace(amendment=Amendment(adds_profiles=True)).update({"profiles": resource.arguments})


def _remove(resource: Resource) -> None:
    """Simulate `lxc profile remove`, which takes a profile off an instance.

    A profile that does not exist is an error.
    """
    resource.client.resolve("profile", resource.arguments[0])
    amendment = Amendment(removed_profiles=tuple(resource.arguments))
    resource._replace(amendment=amendment).update({"profiles": []})  # The list changes, and none is added.


def _copy(line: LxcLine) -> None:
    """Simulate `lxc profile copy`. With `--refresh`, it updates a profile of the new name if there is one."""
    (source, name), (destination, new_name) = connect_all(line, line.arguments)
    destination = destination.in_project(line.value("target-project"))
    new_name = new_name or name
    source.get(url("/profiles/{}", name))
    unshown = f"the settings come from profile {name}"
    existing = destination.find("profile", new_name) if line.is_on("refresh") else None
    if existing:
        only_if = f"profile {new_name} exists" if existing.unseen else ""
        path = url("/profiles/{}", new_name)
        destination.send("PUT", path, awaited=PROFILE.awaited, unshown=unshown, only_if=only_if)
    if existing is None or existing.unseen:
        only_if = f"there is no profile {new_name} yet" if existing else ""
        destination.send("POST", url("/profiles"), {"name": new_name}, unshown=unshown, only_if=only_if)


ROWS = [
    *PROFILE.standard_commands("list show get set unset edit", list=PROJECT_LIST_FLAGS),
    *_PROFILE_WITHOUT_WAIT.standard_commands("delete rename"),
    _PROFILE_WITHOUT_WAIT.create_command("", description_field),
    Command("profile copy|cp", "PROFILE NEW", _copy, "refresh target-project="),
    _INSTANCE_PROFILES.custom_command("add", "PROFILE", _add),
    _INSTANCE_PROFILES.custom_command("remove", "PROFILE", _remove),
    _INSTANCE_PROFILES.update_command("assign|apply", "PROFILES", lambda words: {"profiles": split_commas(words[:1])}),
]

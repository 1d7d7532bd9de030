"""`lxc profile`, but for its devices."""

from __future__ import annotations

from lxauth.simulation.lxc.client import url
from lxauth.simulation.lxc.commands.config import INSTANCE, PROFILE
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.patterns import PROJECTS_TABLE, Place, name_only
from lxauth.simulation.lxc.syntax import Command

_DIRECT = PROFILE._replace(awaited=False)
_OF_INSTANCE = INSTANCE._replace(command="profile")


def _add(place: Place) -> None:
    place.client.line.task = "profile-add"
    place.update({"profiles": place.rest})


def _remove(place: Place) -> None:
    place.client.resolve("profile", place.rest[0])
    place.update({"profiles": []})  # The list changes, and none is added.


def _copy(line: LxcLine) -> None:
    (source, name), (destination, new_name) = line.connect_all(line.arguments)
    destination, new_name = destination.in_project(line.value("target-project")), new_name or name
    source.get(url("/profiles/{}", name))
    unshown = f"the settings come from profile {name}"
    old = destination.find("profile", new_name) if line.is_on("refresh") else None
    exists, is_new = "", ""
    if old and old.unseen:
        exists, is_new = f"profile {new_name} exists", f"there is no profile {new_name} yet"
    if old:
        path = url("/profiles/{}", new_name)
        destination.send("PUT", path, awaited=PROFILE.awaited, unshown=unshown, only_if=exists)
    if old is None or old.unseen:
        body = {"name": new_name}
        destination.send("POST", url("/profiles"), body, unshown=unshown, only_if=is_new)


ROWS = [
    *PROFILE.commands("list show get set unset edit", list=PROJECTS_TABLE),
    *_DIRECT.commands("delete rename"),
    _DIRECT.creator("", name_only),
    Command("profile copy|cp", "PROFILE NEW", _copy, "refresh target-project="),
    _OF_INSTANCE.custom("add", "PROFILE", _add),
    _OF_INSTANCE.custom("remove", "PROFILE", _remove),
    _OF_INSTANCE.changer(
        "assign|apply", "PROFILES", lambda words: {"profiles": list(filter(None, words[0].split(",")))}
    ),
]

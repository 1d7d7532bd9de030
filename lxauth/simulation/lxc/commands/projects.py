"""`lxc project`, and the placement groups and replicators in a project."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Fields, filled, url
from lxauth.simulation.lxc.line import LxcLine, pairs
from lxauth.simulation.lxc.patterns import PROJECTS_TABLE, Place, Resource
from lxauth.simulation.lxc.syntax import Command
from lxauth.state.features import Feature

_PROJECT = Resource("project", "/projects/{}", "PROJECT")
_PLACEMENT_GROUP = Resource("placement-group", "/placement-groups/{}", "GROUP")
_REPLICATOR = Resource("replicator", "/replicators/{}", "REPLICATOR")


def _new_project(line: LxcLine, words: list[str]) -> Fields:
    return filled(config=pairs(line.values("config")), storage=line.value("storage"), network=line.value("network"))


def _delete(place: Place) -> None:
    place.client.send("DELETE", place.path, query=place.force_query, awaited=Feature.PROJECT_DELETE_OPERATION)


def _replica(verb: str, mode: str, flags: str = "") -> Command:
    def send(place: Place) -> None:
        place.client.send("PUT", f"{place.path}/state", {"replica_mode": mode}, query=place.force_query, awaited=True)

    return _PROJECT.custom(verb, "", send, flags)


def _replicator_info(place: Place) -> None:
    place.get()
    place.client.get(f"{place.path}/state")
    place.client.get_all(url("/instances"))


def _run_replicator(place: Place) -> None:
    action = "restore" if place.client.line.is_on("restore") else "start"
    place.client.send("PUT", f"{place.path}/state", {"action": action}, awaited=True)


ROWS = [
    *_PROJECT.commands("list show get set unset edit"),
    *_PROJECT._replace(awaited=True).commands("rename"),
    _PROJECT.creator("", _new_project, "config,c= network,n= storage,s="),
    _PROJECT.custom("delete|rm", "", _delete, "force,f"),
    _PROJECT.reader("info", "/state", flags="format,f="),
    _PROJECT.reader("switch"),
    _replica("promote-replica", "leader", "force,f"),
    _replica("demote-replica", "standby", "force,f"),
    _replica("clear-replica", ""),
    *_PLACEMENT_GROUP.commands(
        "list show get set unset edit create delete rename",
        list=PROJECTS_TABLE,
        get="",
        set="",
        unset="",
        create="config,c= description=",
    ),
    *_REPLICATOR.commands(
        "list show get set unset edit create delete rename", list="format,f=", create="description,d="
    ),
    _REPLICATOR.custom("info", "", _replicator_info),
    _REPLICATOR.custom("run", "", _run_replicator, "restore"),
]

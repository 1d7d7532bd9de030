"""`lxc project`, and the placement groups and replicators in a project."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Fields, url, without_empty
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values
from lxauth.simulation.lxc.resources import PROJECT_LIST_FLAGS, Resource, ResourceType
from lxauth.state.features import Feature

_PROJECT = ResourceType("project", "/projects/{}", "PROJECT")
_PLACEMENT_GROUP = ResourceType("placement-group", "/placement-groups/{}", "GROUP")
_REPLICATOR = ResourceType("replicator", "/replicators/{}", "REPLICATOR")


def _project_fields(line: LxcLine, words: list[str]) -> Fields:
    """Return the fields of a new project, from `--config`, `--storage` and `--network`."""
    return without_empty(
        config=parse_key_values(line.values("config")), storage=line.value("storage"), network=line.value("network")
    )


def _delete(resource: Resource) -> None:
    """Simulate `lxc project delete`."""
    resource.client.send("DELETE", resource.path, query=resource.force_query, awaited=Feature.PROJECT_DELETE_OPERATION)


def _replica_command(verb: str, mode: str, flags: str = "") -> Command:
    """Return the command `project VERB`, which sets a project's replica mode to `mode`."""

    def handler(resource: Resource) -> None:
        """Record the PUT that sets the project's replica mode."""
        resource.client.send(
            "PUT", f"{resource.path}/state", {"replica_mode": mode}, query=resource.force_query, awaited=True
        )

    return _PROJECT.custom_command(verb, "", handler, flags)


def _replicator_info(resource: Resource) -> None:
    """Simulate `lxc replicator info`, which reads the replicator, its state and the project's instances."""
    resource.get()
    resource.client.get(f"{resource.path}/state")
    resource.client.get_list(url("/instances"))


def _run_replicator(resource: Resource) -> None:
    """Simulate `lxc replicator run`, which starts a replication, or with `--restore` a restore."""
    action = "restore" if resource.client.line.is_on("restore") else "start"
    resource.client.send("PUT", f"{resource.path}/state", {"action": action}, awaited=True)


ROWS = [
    *_PROJECT.standard_commands("list show get set unset edit"),
    *_PROJECT._replace(awaited=True).standard_commands("rename"),
    _PROJECT.create_command("", _project_fields, "config,c= network,n= storage,s="),
    _PROJECT.custom_command("delete|rm", "", _delete, "force,f"),
    _PROJECT.read_command("info", "/state", flags="format,f="),
    _PROJECT.read_command("switch"),
    _replica_command("promote-replica", "leader", "force,f"),
    _replica_command("demote-replica", "standby", "force,f"),
    _replica_command("clear-replica", ""),
    *_PLACEMENT_GROUP.standard_commands(
        "list show get set unset edit create delete rename",
        list=PROJECT_LIST_FLAGS,
        get="",
        set="",
        unset="",
        create="config,c= description=",
    ),
    *_REPLICATOR.standard_commands(
        "list show get set unset edit create delete rename", list="format,f=", create="description,d="
    ),
    _REPLICATOR.custom_command("info", "", _replicator_info),
    _REPLICATOR.custom_command("run", "", _run_replicator, "restore"),
]

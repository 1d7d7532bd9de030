"""Tasks: a name for each everyday `lxc` command. What a task needs is what its command needs."""

from __future__ import annotations

from functools import cache

from msgspec import Struct

KEY_WORDS = {"image": "IMAGE", "network": "NETWORK", "target_project": "OTHER"}
"""The keys that name a task's other entities, and the word that each replaces in its command."""
_INSTANCE, _PROJECT = ("instance",), ("project",)


class Task(Struct, frozen=True):
    """A name for an everyday `lxc` command, which a question can have in place of an entitlement."""

    name: str
    command: str
    """The words after `lxc`. NAME is the instance, PROJECT is its project, and other capitals stand for anything."""
    on: tuple[str, ...] = _INSTANCE
    """The types that it can follow in a question."""
    lists: bool = False
    """Whether it is a list. Asked of an instance, it then also means that the list shows the instance."""
    running: bool = False
    """Whether the instance is running, so that `lxc` also sends what it sends only then."""
    shows: tuple[str, str] | None = None
    """The type and entitlement without which it shows nothing of other people's."""

    @property
    def keys(self) -> tuple[str, ...]:
        """Return the keys that a question about this task must give, such as `image`."""
        words = self.command.split()
        return tuple(key for key, word in KEY_WORDS.items() if word in words)


_ROWS = [
    Task("list", "list", ("instance", "project"), lists=True),
    Task("list-all", "list --all-projects", ("instance", "project", "server"), lists=True),
    Task("info", "info NAME"),
    Task("monitor", "monitor", _PROJECT, shows=("project", "can_view_events")),
    Task("monitor-operations", "monitor --type operation", _PROJECT, shows=("project", "can_view_operations")),
    Task("monitor-log", "monitor --type logging", ("project", "server"), shows=("server", "can_view_events")),
    Task("metrics", "query /1.0/metrics?project=PROJECT", _PROJECT),
    Task("metrics-all", "query /1.0/metrics", ("server",)),
    Task("start", "start NAME"),
    Task("stop", "stop NAME"),
    Task("restart", "restart NAME"),
    Task("stop-all", "stop --all", _PROJECT),
    Task("exec", "exec NAME -- COMMAND"),
    Task("console", "console NAME"),
    Task("console-log", "console NAME --show-log"),
    Task("file-pull", "file pull NAME/PATH ."),
    Task("file-push", "file push FILE NAME/PATH"),
    Task("file-mount", "file mount NAME/PATH DIR"),
    Task("snapshot", "snapshot NAME"),
    Task("restore", "restore NAME SNAPSHOT"),
    Task("snapshot-delete", "delete NAME/SNAPSHOT"),
    Task("export", "export NAME FILE"),
    Task("import", "import FILE", _PROJECT),
    Task("config-set", "config set NAME KEY=VALUE"),
    Task("rename", "rename NAME NEW"),
    Task("rebuild", "rebuild IMAGE NAME"),
    Task("delete", "delete NAME"),
    Task("delete-running", "delete --force NAME", running=True),
    Task("volume-attach", "config device add NAME DEVICE disk pool=POOL source=VOLUME path=PATH"),
    Task("network-attach", "network attach NETWORK NAME"),
    Task("nic-add", "config device add NAME DEVICE nic network=NET"),
    Task("profile-add", "profile add NAME PROFILE"),
    Task("launch", "launch IMAGE NEW", _PROJECT),
    Task("create", "launch IMAGE NEW", _PROJECT),
    Task("create-empty", "init --empty NEW", _PROJECT),
    Task("create-storage", "launch IMAGE NEW --storage POOL", _PROJECT),
    Task("create-profile", "launch IMAGE NEW --profile PROFILE", _PROJECT),
    Task("create-network", "launch IMAGE NEW --network NETWORK", _PROJECT),
    Task("create-borrowed", "launch IMAGE NEW", _PROJECT),
    Task("copy", "copy NAME NEW"),
    Task("copy-across", "copy NAME NEW --target-project OTHER"),
    Task("move-across", "move NAME NEW --target-project OTHER"),
    Task("publish", "publish NAME"),
    Task("publish-alias", "publish NAME --alias ALIAS"),
]
TASKS = {task.name: task for task in _ROWS}


@cache
def tasks_on(type: str) -> tuple[str, ...]:
    """Return the names of the tasks that can be asked about an entity of this type."""
    return tuple(task.name for task in _ROWS if type in task.on)

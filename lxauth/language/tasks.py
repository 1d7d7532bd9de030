"""Tasks: what each everyday `lxc` command needs, and what the person sees without it."""

from __future__ import annotations

from typing import Literal, NamedTuple

from lxauth.text.notes import Note, NoteKind

Role = Literal["server", "project", "target_project", "instance", "each_instance", "alias", "image", "network"]
When = Literal["always", "project-view-checked", "client-stops-first"]

_REFUSED = Note('"Forbidden", or "Not Found" if the entity is hidden from them', NoteKind.NOT_FOUND)
_NOT_FOUND = Note('"Not Found"', NoteKind.NOT_FOUND)
_FORBIDDEN = '"Forbidden"'


class TaskNeed(NamedTuple):
    role: Role
    entitlement: str
    symptom: str
    when: When = "always"
    unnamed: bool = False
    """The request does not name this entity's project, so no server asks for the view of that."""


class Task(NamedTuple):
    name: str
    command: str
    on: tuple[str, ...]
    """The types that it can follow in a question."""
    needs: tuple[TaskNeed, ...]
    waits: bool = False
    """Whether `lxc` awaits the result on the project's event stream."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys that name its other entities."""
        return tuple(key for key in ("image", "network", "target_project") if any(n.role == key for n in self.needs))


_VIEW = TaskNeed("project", "can_view", _NOT_FOUND)
_VIEW_TO_WAIT = TaskNeed(
    "project", "can_view", Note(f"{_NOT_FOUND}, which LXD up to 6.9 says after it has acted", NoteKind.NOT_FOUND)
)
_VIEW_IF_CHECKED = TaskNeed("project", "can_view", _NOT_FOUND, "project-view-checked")
_SEE = TaskNeed("instance", "can_view", _NOT_FOUND)
_LISTED = TaskNeed("instance", "can_view", "no error: the instance is left out")
_EDIT = TaskNeed("instance", "can_edit", _REFUSED)
_POWER = TaskNeed("instance", "can_update_state", _REFUSED)
_FILES = TaskNeed("instance", "can_access_files", _REFUSED)
_DELETE = TaskNeed(
    "instance",
    "can_delete",
    Note('"Failed deleting instance: Forbidden", or "Not Found" if it is hidden', NoteKind.NOT_FOUND),
)
_CREATE = TaskNeed("project", "can_create_instances", _FORBIDDEN)
_IMAGE = (
    TaskNeed("alias", "can_view", '"Failed finding image"'),
    TaskNeed("image", "can_view", '"Failed finding image"'),
)
_PUBLISH = (_SEE, TaskNeed("project", "can_create_images", _FORBIDDEN))
_MIGRATION = Note(f'"Migration API failure", then {_REFUSED}', NoteKind.NOT_FOUND)
_INSTANCE, _PROJECT = ("instance",), ("project",)


def _awaited(
    name: str, command: str, *needs: TaskNeed, on: tuple[str, ...] = _INSTANCE, view: TaskNeed = _VIEW_TO_WAIT
) -> Task:
    return Task(name, command, on, (view, *needs), waits=True)


def _direct(name: str, command: str, *needs: TaskNeed) -> Task:
    return Task(name, command, _INSTANCE, (_VIEW_IF_CHECKED, *needs))


def _monitor(name: str, command: str, role: Role, entitlement: str, *on: str) -> Task:
    return Task(
        name,
        command,
        ("project", *on),
        (_VIEW, TaskNeed(role, entitlement, "no error: it waits, and shows nothing of other people's")),
    )


_ROWS = [
    Task("list", "list", ("instance", "project"), (_VIEW, _LISTED)),
    Task("list-all", "list --all-projects", ("instance", "project", "server"), (_LISTED._replace(unnamed=True),)),
    _direct("info", "info NAME", _SEE),
    _monitor("monitor", "monitor", "project", "can_view_events"),
    _monitor("monitor-operations", "monitor --type operation", "project", "can_view_operations"),
    _monitor("monitor-log", "monitor --type logging", "server", "can_view_events", "server"),
    Task(
        "metrics", "query /1.0/metrics?project=PROJECT", _PROJECT, (TaskNeed("project", "can_view_metrics", _REFUSED),)
    ),
    Task("metrics-all", "query /1.0/metrics", ("server",), (TaskNeed("server", "can_view_metrics", _FORBIDDEN),)),
    _awaited("start", "start NAME", _SEE, _POWER),
    _awaited("stop", "stop NAME", _POWER),
    _awaited("restart", "restart NAME", _POWER),
    _awaited(
        "stop-all",
        "stop --all",
        TaskNeed("each_instance", "can_update_state", f"{_FORBIDDEN}, and nothing stops"),
        on=_PROJECT,
        view=_VIEW,
    ),
    _awaited("exec", "exec NAME -- COMMAND", TaskNeed("instance", "can_exec", _REFUSED), view=_VIEW),
    _direct("console", "console NAME", TaskNeed("instance", "can_access_console", _REFUSED)),
    _direct("console-log", "console NAME --show-log", _SEE),
    _direct("file-pull", "file pull NAME/PATH .", _FILES),
    _direct("file-push", "file push FILE NAME/PATH", _FILES),
    _direct(
        "file-mount",
        "file mount NAME/PATH DIR",
        TaskNeed("instance", "can_connect_sftp", '"Failed connecting to instance SFTP"'),
    ),
    _awaited("snapshot", "snapshot NAME", TaskNeed("instance", "can_manage_snapshots", _REFUSED)),
    _awaited("restore", "restore NAME SNAPSHOT", _EDIT),
    _awaited(
        "snapshot-delete",
        "delete NAME/SNAPSHOT",
        TaskNeed(
            "instance", "can_view", Note('"Failed checking instance snapshot exists: Not Found"', NoteKind.NOT_FOUND)
        ),
        TaskNeed("instance", "can_manage_snapshots", '"Failed deleting instance snapshot: Forbidden"'),
    ),
    _awaited(
        "export",
        "export NAME FILE",
        TaskNeed("instance", "can_manage_backups", '"Create instance backup: Forbidden"'),
        TaskNeed("instance", "can_view", Note('"Fetch instance backup file: Not Found"', NoteKind.NOT_FOUND)),
        view=_VIEW,
    ),
    _awaited("import", "import FILE", _CREATE, on=_PROJECT),
    _awaited("config-set", "config set NAME KEY=VALUE", _EDIT),
    _awaited("rename", "rename NAME NEW", _EDIT),
    _awaited("rebuild", "rebuild IMAGE NAME", _EDIT, *_IMAGE),
    _awaited("delete", "delete NAME", _DELETE),
    _awaited(
        "delete-running",
        "delete --force NAME",
        _DELETE,
        TaskNeed("instance", "can_update_state", f"{_FORBIDDEN}, if the instance is running", "client-stops-first"),
    ),
    _awaited("volume-attach", "storage volume attach POOL VOLUME NAME PATH", _EDIT),
    _awaited("network-attach", "network attach NETWORK NAME", _EDIT, TaskNeed("network", "can_view", _NOT_FOUND)),
    _awaited("nic-add", "config device add NAME eth0 nic network=NETWORK", _EDIT),
    _awaited("profile-add", "profile add NAME PROFILE", _EDIT),
    _awaited("create", "launch IMAGE NAME", _CREATE, *_IMAGE, on=_PROJECT),
    _awaited("create-empty", "init --empty NAME", _CREATE, on=_PROJECT),
    _awaited("create-storage", "launch IMAGE NAME --storage POOL", _CREATE, *_IMAGE, on=_PROJECT),
    _awaited("create-profile", "launch IMAGE NAME --profile PROFILE", _CREATE, *_IMAGE, on=_PROJECT),
    _awaited(
        "create-network",
        "launch IMAGE NAME --network NETWORK",
        _CREATE,
        *_IMAGE,
        TaskNeed("network", "can_view", Note('"Failed loading network: Not Found"', NoteKind.NOT_FOUND)),
        on=_PROJECT,
    ),
    _awaited("create-borrowed", "launch IMAGE NAME, with an image of `default`", _CREATE, *_IMAGE, on=_PROJECT),
    _awaited("copy", "copy NAME NEW", _SEE, _CREATE),
    Task(
        "copy-across",
        "copy NAME NEW --target-project OTHER",
        _INSTANCE,
        (
            _VIEW_IF_CHECKED,
            _SEE,
            _VIEW_TO_WAIT._replace(role="target_project"),
            _CREATE._replace(role="target_project"),
        ),
        waits=True,
    ),
    _awaited(
        "move-across",
        "move NAME NEW --target-project OTHER",
        TaskNeed("instance", "can_edit", _MIGRATION),
        TaskNeed("target_project", "can_create_instances", _MIGRATION, unnamed=True),
    ),
    _awaited("publish", "publish NAME", *_PUBLISH),
    _awaited(
        "publish-alias",
        "publish NAME --alias ALIAS",
        *_PUBLISH,
        TaskNeed(
            "project",
            "can_create_image_aliases",
            '"Failed creating alias: Forbidden", and the image is made all the same',
        ),
        view=_VIEW,
    ),
]
TASKS = {task.name: task for task in _ROWS}


def tasks_on(type: str) -> list[str]:
    return [task.name for task in _ROWS if type in task.on]

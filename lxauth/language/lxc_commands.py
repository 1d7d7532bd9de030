"""Reads an `lxc` command, as it was typed, into tasks. What it does not know, it does not guess."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import unquote_plus

from lxauth.language.lxc_syntax import Flags, NotKnown, split_command, split_flags
from lxauth.language.words import Phrase, split_remote


class LxcCommand(NamedTuple):
    text: str
    phrases: tuple[Phrase, ...] = ()
    """The tasks, each on its entity. Empty if the command is not known."""
    doubt: str = ""
    notes: tuple[str, ...] = ()


class _Reading:
    """One command's arguments and flags, and the tasks found in them."""

    def __init__(self, arguments: list[str], flags: Flags, project: str | None) -> None:
        self.arguments = arguments
        self.flags = flags
        self.project = project
        self.remotes: set[str] = set()
        self.phrases: list[Phrase] = []
        self.doubt = ""

    def argument(self, index: int) -> str:
        if not -len(self.arguments) <= index < len(self.arguments):
            raise NotKnown("an argument is missing")
        return self.arguments[index]

    def local(self, word: str) -> str:
        remote, name = split_remote(word)
        self.remotes.add(remote or "")
        return name

    def on_instance(self, task: str, word: str, **keys: str) -> None:
        where = {"project": self.project} if self.project else {}
        self.phrases.append(Phrase("instance", self.local(word).partition("/")[0], task, where | keys))

    def on_project(self, task: str, **keys: str) -> None:
        self.phrases.append(Phrase("project", self.project, task, keys))

    def on_server(self, task: str) -> None:
        self.phrases.append(Phrase("server", None, task, {}))

    def image(self, word: str) -> str | None:
        """None for an image of another remote than the instance's."""
        remote, name = split_remote(word)
        if (remote or "local") not in {known or "local" for known in self.remotes or {""}}:
            source = f"remote `{remote}`" if remote else "the default remote"
            self.doubt = f"the image comes from {source}, and what LXD asks for then has not been observed"
            return None
        return name


def _one(task: str, index: int = 0) -> Callable[[_Reading], None]:
    return lambda reading: reading.on_instance(task, reading.argument(index))


def _each(task: str) -> Callable[[_Reading], None]:
    def read(reading: _Reading) -> None:
        if "all" in reading.flags:
            if task != "stop":
                raise NotKnown(f"`lxc {task} --all` has not been observed")
            return reading.on_project("stop-all")
        for word in reading.arguments or [reading.argument(0)]:
            reading.on_instance(task, word)
        return None

    return read


def _list(reading: _Reading) -> None:
    reading.on_server("list-all") if "all-projects" in reading.flags else reading.on_project("list")


def _monitor(reading: _Reading) -> None:
    if "all-projects" in reading.flags:
        raise NotKnown("with `--all-projects`, it shows the events of whichever projects give `can_view_events`")
    tasks = {"lifecycle": "monitor", "operation": "monitor-operations", "logging": "monitor-log"}
    for kind in reading.flags.get("type", "lifecycle").split(","):
        if kind not in tasks:
            raise NotKnown(f"events of type `{kind}` have not been observed")
        reading.on_project(tasks[kind])


def _query(reading: _Reading) -> None:
    path, _, query = reading.local(reading.argument(0)).partition("?")
    key, _, project = query.partition("=")
    if path != "/1.0/metrics" or key not in ("", "project") or "&" in project:
        raise NotKnown("lxauth knows `lxc query` for /1.0/metrics only; ask about the URL and an entitlement instead")
    if "project" in reading.flags:
        raise NotKnown("`lxc query` refuses `--project`; the project goes in the URL")
    reading.project = unquote_plus(project)
    reading.on_project("metrics") if project else reading.on_server("metrics-all")


def _console(reading: _Reading) -> None:
    reading.on_instance("console-log" if "show-log" in reading.flags else "console", reading.argument(0))


def _pull(reading: _Reading) -> None:
    for word in reading.arguments[:-1] or [reading.argument(1)]:
        reading.on_instance("file-pull", word)


def _delete(reading: _Reading) -> None:
    for word in reading.arguments or [reading.argument(0)]:
        whole = "delete-running" if "force" in reading.flags else "delete"
        reading.on_instance("snapshot-delete" if "/" in word else whole, word)


def _whole_instance(task: str) -> Callable[[_Reading], None]:
    def read(reading: _Reading) -> None:
        word = reading.argument(0)
        if "/" in word or "=" in word or word.endswith(":") or (task == "config-set" and len(reading.arguments) < 2):
            raise NotKnown("lxauth knows this command for an instance only, not for a snapshot or the server")
        if task == "config-set" and "." in word and "=" not in reading.argument(1) and len(reading.arguments) == 2:
            raise NotKnown("this sets a key of the server; ask about `server can_edit`")
        reading.on_instance(task, word)

    return read


def _rebuild(reading: _Reading) -> None:
    instance = reading.argument(1)
    reading.local(instance)
    image = reading.image(reading.argument(0))
    reading.on_instance("rebuild", instance, image=image) if image else reading.on_instance("config-set", instance)


def _add_device(reading: _Reading) -> None:
    tasks = {"nic": "nic-add", "disk": "volume-attach"}
    if reading.argument(2) not in tasks:
        raise NotKnown(f"adding a device of type `{reading.argument(2)}` has not been observed")
    reading.on_instance(tasks[reading.argument(2)], reading.argument(0))


def _attach_network(reading: _Reading) -> None:
    reading.on_instance("network-attach", reading.argument(1), network=reading.argument(0).rpartition(":")[2])


def _create(reading: _Reading) -> None:
    flags, image = reading.flags, None
    if "empty" not in flags:
        if reading.arguments[1:]:
            reading.local(reading.argument(1))
        image = reading.image(reading.argument(0))
    if image:
        task = next((f"create-{flag}" for flag in ("network", "storage", "profile") if flag in flags), "create")
        reading.on_project(task, image=image, **({"network": flags["network"]} if "network" in flags else {}))
    else:
        reading.on_project("create-empty")
        if "network" in flags:
            where = {"project": reading.project} if reading.project else {}
            reading.phrases.append(Phrase("network", flags["network"], "can_view", where))


def _copy_or_move(within: str, across: str) -> Callable[[_Reading], None]:
    def read(reading: _Reading) -> None:
        source, other = reading.argument(0), reading.flags.get("target-project")
        if reading.arguments[1:]:
            reading.local(reading.argument(1))
        if within == "rename" and "/" in source:
            raise NotKnown("moving a snapshot has not been observed")
        if other and other != reading.project:
            reading.on_instance(across, source, target_project=other)
        else:
            reading.on_instance(within, source)

    return read


def _publish(reading: _Reading) -> None:
    for word in reading.arguments[1:]:
        if "=" not in word:
            reading.local(word)
    reading.on_instance("publish-alias" if "alias" in reading.flags else "publish", reading.argument(0))


_GLOBAL = "project= quiet,q verbose,v debug force-local"
_NEW = "empty network,n= storage,s= profile,p= no-profiles config,c= ephemeral,e"
_PATHS = "recursive,r create-dirs,p"
# Only flags that change nothing in what a command needs, or that its reader looks at. `=` marks one with a value.
_COMMANDS: dict[str, tuple[Callable[[_Reading], None], str]] = {
    "list|ls": (_list, "all-projects format,f= columns,c= fast"),
    "info": (_whole_instance("info"), "show-log"),
    "config show": (_whole_instance("info"), "expanded,e"),
    "monitor": (_monitor, "type= pretty format,f= loglevel= all-projects"),
    "query": (_query, "raw"),
    "start": (_each("start"), "all"),
    "stop": (_each("stop"), "all force,f timeout="),
    "restart": (_each("restart"), "all force,f timeout="),
    "exec|shell": (
        _one("exec"),
        "env= mode= user= group= cwd= force-interactive,t force-noninteractive,T disable-stdin,n",
    ),
    "console": (_console, "show-log"),
    "file pull": (_pull, _PATHS),
    "file push": (_one("file-push", -1), f"{_PATHS} uid= gid= mode="),
    "file delete|file rm": (_each("file-push"), ""),
    "file mount": (_one("file-mount"), "listen= no-auth auth-user="),
    "snapshot": (_one("snapshot"), "no-expiry"),
    "restore": (_one("restore"), ""),
    "delete|rm": (_delete, "force,f"),
    "export": (_one("export"), "instance-only optimized-storage compression="),
    "import": (lambda reading: reading.on_project("import"), "storage,s="),
    "config set": (_whole_instance("config-set"), ""),
    "rename": (_whole_instance("rename"), ""),
    "rebuild": (_rebuild, ""),
    "storage volume attach": (_one("volume-attach", 2), ""),
    "config device add": (_add_device, ""),
    "network attach": (_attach_network, ""),
    "profile add": (_one("profile-add"), ""),
    "init|launch": (_create, _NEW),
    "copy|cp": (_copy_or_move("copy", "copy-across"), "target-project= instance-only"),
    "move|mv": (_copy_or_move("rename", "move-across"), "target-project="),
    "publish": (_publish, "alias= compression="),
}
_BY_WORDS = {tuple(spelling.split()): entry for names, entry in _COMMANDS.items() for spelling in names.split("|")}


def read_command(words: Sequence[str], project: str | None) -> LxcCommand:
    """`words` come after `lxc`. A phrase's project is None where the command names none."""
    text = " ".join(["lxc", *words])
    try:
        name, rest = split_command(list(words), _BY_WORDS)
        read, known_flags = _BY_WORDS[name]
        arguments, flags = split_flags(rest, f"{_GLOBAL} {known_flags}", f"lxc {' '.join(name)}")
        reading = _Reading(arguments, flags, flags.get("project", project))
        read(reading)
        if len(reading.remotes) > 1:
            raise NotKnown("it involves two servers")
    except NotKnown as reason:
        return LxcCommand(text, doubt=f"lxauth does not know what this command needs: {reason}")
    notes = tuple(
        f"remote `{remote}` in the command is taken to be this server" for remote in reading.remotes if remote
    )
    return LxcCommand(text, tuple(reading.phrases), reading.doubt, notes)

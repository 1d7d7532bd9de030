"""`lxc image`, with its aliases and registries."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from lxauth.simulation.lxc.client import NEW_NAME, Client, not_found_symptom, url, without_empty
from lxauth.simulation.lxc.image_lookup import (
    aliases_of,
    ask_for_secret,
    connect_for_image,
    create_alias,
    image_path,
    list_aliases,
    look_up_image,
    pull_source,
    remove_every_alias,
    replace_aliases,
)
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values
from lxauth.simulation.lxc.registry_lookup import registry_source, split_registry
from lxauth.simulation.lxc.remotes import connect, connect_all, leaves_this_server
from lxauth.simulation.lxc.resources import FROM_EDITOR, LIST_FLAGS, PROJECT_LIST_FLAGS, Resource, ResourceType
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.state.features import Feature
from lxauth.words.phrase import split_remote

_ALIAS = ResourceType("image alias", "/images/aliases/{}", "ALIAS")
_REGISTRY = ResourceType("image registry", "/image-registries/{}", "REGISTRY", awaited=True)
_NOT_FETCHED = not_found_symptom("Failed fetching fingerprint")
_FROM_FILE = "the image comes from a file"
_NO_NAME = ("the copy goes to a remote, and has no name", "write `REMOTE:`, and name it with `--alias`")


def _is_image_server(line: LxcLine, word: str) -> bool:
    """Return whether the word names a remote that only serves images."""
    remote = split_remote(word)[0]
    return remote is not None and line.config.remote(remote).serves_images


def _list(path: str, line: LxcLine) -> None:
    """Record the GET that lists the images or aliases at `path`, unless the remote only serves images."""
    if not _is_image_server(line, line.argument(0)):
        client, _ = connect(line, line.argument(0))
        client.get_list(url(path))


def _list_images(line: LxcLine) -> None:
    """Simulate `lxc image list`, for the server's own images or for those of a `--registry`."""
    if registry := line.value("registry"):
        client, _ = connect(line, line.argument(0))
        client.get(url("/image-registries/{}/images", registry))
    else:
        _list("/images", line)


def _read_image(subpath: str, line: LxcLine) -> None:
    """Simulate a command that looks an image up, and then GETs `subpath` below it unless that is empty."""
    client, name = connect_for_image(line, line.argument(0))
    if image := look_up_image(client, name, _NOT_FETCHED, main=True):
        if subpath:
            client.get(image_path(image) + subpath)
    elif not _is_image_server(line, line.argument(0)):
        line.doubt = f"this server shows no image `{name}`, so remote `{client.remote}` is taken to be another server"
        line.hint = "anybody can read a public image; for a private one, ask that server"


def _write_command(verb: str, usage: str, write: Callable[[Resource], None]) -> Command:
    """Return the command `image VERB`, which looks an image up and calls `write` with it.

    With the usage `IMAGE...`, it does so for each argument.
    """

    def handler(line: LxcLine) -> None:
        """Record the look-up and the write for each image."""
        words = line.arguments if usage == "IMAGE..." else line.arguments[:1]
        for client, name in connect_all(line, words):
            if image := look_up_image(client, name or "default", _NOT_FETCHED):
                write(Resource(client, image_path(image), line.arguments[1:]))

    return Command(f"image {verb}", usage, handler)


def _set_property(resource: Resource) -> None:
    """Simulate `lxc image set-property`, or with no value `unset-property`."""
    key, *value = resource.arguments
    resource.write("PUT", {"properties": {key: "".join(value)}})


def _import(line: LxcLine) -> None:
    """Simulate `lxc image import`, from a file or an HTTPS URL, with any aliases."""
    file, *words = line.arguments
    remote_words = [word for word in words if word.endswith(":") and "=" not in word]
    client, _ = connect(line, remote_words[-1] if remote_words else "")
    if file.startswith("http://"):
        raise BadLine("it imports from https:// only")
    properties = parse_key_values(word for word in words if "=" in word)
    body = without_empty(public=line.is_on("public"), properties=properties)
    if file.startswith("https://"):
        client.send("POST", url("/images"), {**body, "source": {"type": "url", "mode": "pull"}}, awaited=True)
    else:
        client.send("POST", url("/images"), body, awaited=True, unshown=_FROM_FILE)
    replace_aliases(client, line.values("alias"))


def pull_image(source: Client, fingerprint: str, destination: Client) -> None:
    """Record the request that makes the destination's server pull an image from the source's."""
    line = destination.line
    origin = {**pull_source(source), "fingerprint": fingerprint}
    body = without_empty(source=origin, profiles=line.values("profile"), public=line.is_on("public"))
    destination.send("POST", url("/images"), body, awaited=True, main=True)


def _connect_for_copy(line: LxcLine) -> tuple[Client, str, Client]:
    """Return the source's client, the image's name and the destination's client for `lxc image copy`."""
    source_word, destination_word = line.arguments
    remote, name = split_remote(source_word)
    if remote is None or (remote in line.config.remotes and not _is_image_server(line, source_word)):
        (source, _), (destination, copy_name) = connect_all(line, line.arguments)
    else:
        destination, copy_name = connect(line, destination_word)
        source, _ = connect_for_image(line, source_word, destination_word)
    if copy_name:
        raise BadLine(*_NO_NAME)
    if not line.server_has(Feature.IMAGE_COPY_FROM_PROJECT):
        source = source._replace(project=line.config.remote(source.remote).project)
    return source, name or "default", destination.in_project(line.value("target-project"))


def _upload_relayed(destination: Client) -> None:
    """Record the upload with which `lxc image copy --mode relay` passes the image on to the destination.

    `lxc` loses a refusal of the upload, and fails only if it goes on to give the missing image an alias.
    """
    line = destination.line
    only_if = "" if line.values("alias") else "the image is to arrive"
    symptom = "no error: `lxc` reports success and copies nothing" if only_if else ""
    body = without_empty(profiles=line.values("profile"))
    destination.send("POST", url("/images"), body, unshown=_FROM_FILE, only_if=only_if, symptom=symptom)


def _copy_with_registries(line: LxcLine) -> None:
    """Simulate `lxc image copy` for a server with registries, which itself finds the image and makes its aliases."""
    word, destination_word = line.arguments
    if leaves_this_server(line, word, destination_word):
        connect_all(line, line.arguments)  # What this server is asked depends on whether the other has registries.
        return
    client, copy_name = connect(line, destination_word)
    if copy_name:
        raise BadLine(*_NO_NAME)
    line.choice("mode", "pull")  # It refuses any other mode.
    destination = client.in_project(line.value("target-project"))
    registry, name = split_registry(word, client)
    if registry:
        source = registry_source(client, registry, name, reads_registry=False)
    else:
        client.resolve("image", name)  # A mistyped name is an error, though LXD asks for no right on the image.
        source = {"type": "image", "fingerprint": name, "project": client.project_name}
    body = without_empty(
        source=source | without_empty(copy_aliases=line.is_on("copy-aliases")),
        aliases=[{"name": alias} for alias in line.values("alias")],
        profiles=line.values("profile"),
        public=line.is_on("public"),
    )
    destination.send("POST", url("/images"), body, awaited=True)


def _copy(line: LxcLine) -> None:
    """Simulate `lxc image copy`, in any of its modes, with the aliases that it gives the copy."""
    if line.server_has(Feature.IMAGE_REGISTRIES):
        _copy_with_registries(line)
        return
    source, name, destination = _connect_for_copy(line)
    mode = line.choice("mode", "pull", "push", "relay")
    image = look_up_image(source, name, _NOT_FETCHED)
    fingerprint = image.entity.name if image else name
    path = url("/images/{}/export", fingerprint)
    if mode == "pull":
        if image:
            ask_for_secret(source, image)
        pull_image(source, fingerprint, destination)
    elif mode == "push":
        destination.send("POST", url("/images"), {"source": {"mode": "push", "fingerprint": fingerprint}})
        source.send("POST", path, without_empty(profiles=line.values("profile")), awaited=True)
    else:
        source.get(path)
        _upload_relayed(destination)

    aliases = list(line.values("alias"))
    if image and line.is_on("copy-aliases"):
        aliases += aliases_of(source, image)
    replace_aliases(destination, aliases)
    if line.is_on("copy-aliases") and (image is None or image.unseen):
        list_aliases(destination)
        remove_every_alias(destination, "the image has an alias of that name")
        only_if = "" if _is_image_server(line, line.argument(0)) else "the image has an alias"
        create_alias(destination, NEW_NAME, only_if)


ROWS = [
    Command("image list|ls", "[REMOTE:] [FILTER...]", _list_images, f"{PROJECT_LIST_FLAGS} registry="),
    Command("image info", "IMAGE", partial(_read_image, ""), "vm"),
    Command("image show", "IMAGE", partial(_read_image, ""), "vm"),
    Command("image get-property", "IMAGE KEY", partial(_read_image, "")),
    Command("image export", "IMAGE [FILE]", partial(_read_image, "/export"), "vm"),
    _write_command("set-property", "IMAGE KEY VALUE", _set_property),
    _write_command("unset-property", "IMAGE KEY", _set_property),
    _write_command("edit", "IMAGE", lambda resource: resource.write("PUT", unshown=FROM_EDITOR)),
    _write_command(
        "delete|rm", "IMAGE...", lambda resource: resource.client.send("DELETE", resource.path, awaited=True)
    ),
    _write_command(
        "refresh", "IMAGE...", lambda resource: resource.client.send("POST", f"{resource.path}/refresh", awaited=True)
    ),
    Command("image import", "FILE [ROOTFS] [REMOTE:] [KEY=VALUE...]", _import, "alias= public"),
    Command(
        "image copy|cp",
        "IMAGE REMOTE:",
        _copy,
        "alias= auto-update copy-aliases mode= profile,p= public target-project= vm",
    ),
    Command("image alias list|ls", "[REMOTE:] [FILTER...]", partial(_list, "/images/aliases"), LIST_FLAGS),
    _ALIAS.create_command("FINGERPRINT", lambda line, words: {"target": words[0]}),
    *_ALIAS.standard_commands("delete rename"),
    *_REGISTRY.standard_commands(
        "list show get set unset edit create delete rename", list="format,f=", create="description= protocol="
    ),
]

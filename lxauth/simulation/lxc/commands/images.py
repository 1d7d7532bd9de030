"""`lxc image`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from lxauth.simulation.lxc.client import NEW, Sender, filled, not_found, url
from lxauth.simulation.lxc.image_lookup import (
    aliases_of,
    ask_for_secret,
    create_alias,
    image_server,
    list_aliases,
    look_up_image,
    path_of,
    pull_source,
    put_aliases,
    remove_any_alias,
)
from lxauth.simulation.lxc.line import LxcLine, pairs
from lxauth.simulation.lxc.patterns import EDITOR, PROJECTS_TABLE, TABLE, Place, Resource
from lxauth.simulation.lxc.registry_lookup import registry_in, registry_source
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.features import Feature
from lxauth.words.phrase import split_remote

_ALIAS = Resource("image alias", "/images/aliases/{}", "ALIAS")
_REGISTRY = Resource("image registry", "/image-registries/{}", "REGISTRY", awaited=True)
_NOT_FETCHED = not_found("Failed fetching fingerprint")
_FILE = "the image comes from a file"
_NO_NAME = ("the copy goes to a remote, and has no name", "write `REMOTE:`, and name it with `--alias`")


def _is_image_server(line: LxcLine, word: str) -> bool:
    remote = split_remote(word)[0]
    return remote is not None and line.config.remote(remote).serves_images


def _list(path: str, line: LxcLine) -> None:
    if not _is_image_server(line, line.argument(0)):
        line.connect(line.argument(0))[0].get_all(url(path))


def _list_images(line: LxcLine) -> None:
    if registry := line.value("registry"):
        line.connect(line.argument(0))[0].get(url("/image-registries/{}/images", registry))
    else:
        _list("/images", line)


def _read(part: str, line: LxcLine) -> None:
    client, name = image_server(line, line.argument(0))
    if image := look_up_image(client, name, _NOT_FETCHED, main=True):
        if part:
            client.get(path_of(image) + part)
    elif not _is_image_server(line, line.argument(0)):
        line.doubt = f"this server shows no image `{name}`, so remote `{client.remote}` is taken to be another"
        line.hint = "anybody can read a public image; for a private one, ask that server"


def _on_each(send: Callable[[Place], None], line: LxcLine, words: list[str]) -> None:
    for client, name in line.connect_all(words):
        if image := look_up_image(client, name or "default", _NOT_FETCHED):
            send(Place(client, path_of(image), line.arguments[1:]))


def _writer(verb: str, usage: str, send: Callable[[Place], None]) -> Command:
    """A command for one image of this server, or for each if the usage says so."""
    count = None if usage == "IMAGE..." else 1
    return Command(f"image {verb}", usage, lambda line: _on_each(send, line, line.arguments[:count]))


def _set_property(place: Place) -> None:
    key, *value = place.rest
    place.write("PUT", {"properties": {key: "".join(value)}})


def _import(line: LxcLine) -> None:
    file, *rest = line.arguments
    client, _ = line.connect(next((word for word in reversed(rest) if word.endswith(":") and "=" not in word), ""))
    if file.startswith("http://"):
        raise BadLine("it imports from https:// only")
    body = filled(public=line.is_on("public"), properties=pairs(word for word in rest if "=" in word))
    if file.startswith("https://"):
        client.send("POST", url("/images"), {**body, "source": {"type": "url", "mode": "pull"}}, awaited=True)
    else:
        client.send("POST", url("/images"), body, awaited=True, unshown=_FILE)
    put_aliases(client, line.values("alias"))


def pull_image(source: Sender, fingerprint: str, destination: Sender) -> None:
    line = destination.line
    origin = {**pull_source(source), "fingerprint": fingerprint}
    body = filled(source=origin, profiles=line.values("profile"), public=line.is_on("public"))
    destination.send("POST", url("/images"), body, awaited=True, main=True)


def _copy_ends(line: LxcLine) -> tuple[Sender, str, Sender]:
    source_word, destination_word = line.arguments
    remote, name = split_remote(source_word)
    if remote is None or (remote in line.config.remotes and not _is_image_server(line, source_word)):
        (source, _), (destination, stray) = line.connect_all(line.arguments)
    else:
        destination, stray = line.connect(destination_word)
        source, _ = image_server(line, source_word, destination_word)
    if stray:
        raise BadLine(*_NO_NAME)
    if not line.has(Feature.IMAGE_COPY_FROM_PROJECT):
        source = source._replace(project=line.config.remote(source.remote).project)
    return source, name or "default", destination.in_project(line.value("target-project"))


def _upload_relayed(destination: Sender) -> None:
    """`lxc` loses a refusal of the upload, and fails only if it goes on to give the missing image an alias."""
    line = destination.line
    only_if = "" if line.values("alias") else "the image is to arrive"
    symptom = "no error: `lxc` reports success and copies nothing" if only_if else ""
    body = filled(profiles=line.values("profile"))
    destination.send("POST", url("/images"), body, unshown=_FILE, only_if=only_if, symptom=symptom)


def _copy_through_server(line: LxcLine) -> None:
    """A server with registries finds the image and makes its aliases."""
    word, destination_word = line.arguments
    if line.leaves_this_server(word, destination_word):
        line.connect_all(line.arguments)  # What this server is asked depends on whether the other has registries.
        return
    client, stray = line.connect(destination_word)
    if stray:
        raise BadLine(*_NO_NAME)
    line.choice("mode", "pull")
    destination = client.in_project(line.value("target-project"))
    registry, name = registry_in(word, client)
    if registry:
        source = registry_source(client, registry, name, reads_it=False)
    else:
        client.resolve("image", name)  # A slip is an error, though LXD asks for no right on it.
        source = {"type": "image", "fingerprint": name, "project": client.project_name}
    body = filled(
        source=source | filled(copy_aliases=line.is_on("copy-aliases")),
        aliases=[{"name": alias} for alias in line.values("alias")],
        profiles=line.values("profile"),
        public=line.is_on("public"),
    )
    destination.send("POST", url("/images"), body, awaited=True)


def _copy(line: LxcLine) -> None:
    if line.has(Feature.IMAGE_REGISTRIES):
        _copy_through_server(line)
        return
    source, name, destination = _copy_ends(line)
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
        source.send("POST", path, filled(profiles=line.values("profile")), awaited=True)
    else:
        source.get(path)
        _upload_relayed(destination)
    copied = aliases_of(source, image) if image and line.is_on("copy-aliases") else []
    put_aliases(destination, [*line.values("alias"), *copied])
    if line.is_on("copy-aliases") and (image is None or image.unseen):
        list_aliases(destination)
        remove_any_alias(destination, "the image has an alias of that name")
        create_alias(destination, NEW, "" if _is_image_server(line, line.argument(0)) else "the image has an alias")


ROWS = [
    Command("image list|ls", "[REMOTE:] [FILTER...]", _list_images, f"{PROJECTS_TABLE} registry="),
    Command("image info", "IMAGE", partial(_read, ""), "vm"),
    Command("image show", "IMAGE", partial(_read, ""), "vm"),
    Command("image get-property", "IMAGE KEY", partial(_read, "")),
    Command("image export", "IMAGE [FILE]", partial(_read, "/export"), "vm"),
    _writer("set-property", "IMAGE KEY VALUE", _set_property),
    _writer("unset-property", "IMAGE KEY", _set_property),
    _writer("edit", "IMAGE", lambda place: place.write("PUT", unshown=EDITOR)),
    _writer("delete|rm", "IMAGE...", lambda place: place.client.send("DELETE", place.path, awaited=True)),
    _writer("refresh", "IMAGE...", lambda place: place.client.send("POST", f"{place.path}/refresh", awaited=True)),
    Command("image import", "FILE [ROOTFS] [REMOTE:] [KEY=VALUE...]", _import, "alias= public"),
    Command(
        "image copy|cp",
        "IMAGE REMOTE:",
        _copy,
        "alias= auto-update copy-aliases mode= profile,p= public target-project= vm",
    ),
    Command("image alias list|ls", "[REMOTE:] [FILTER...]", partial(_list, "/images/aliases"), TABLE),
    _ALIAS.creator("FINGERPRINT", lambda line, words: {"target": words[0]}),
    *_ALIAS.commands("delete rename"),
    *_REGISTRY.commands(
        "list show get set unset edit create delete rename", list="format,f=", create="description= protocol="
    ),
]

"""How `lxc` finds an image and gives it aliases, for every command that does."""

from __future__ import annotations

import re
from collections.abc import Iterable

from lxauth.simulation.lxc.client import NEW, Sender, if_it_exists, url
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.restrictions.contents import contents
from lxauth.state.target import Target
from lxauth.words.phrase import split_remote

_IS_HEX = re.compile("[0-9a-f]+").fullmatch
_NOT_REMOVED = '"Failed removing alias"'


def image_server(line: LxcLine, word: str, other_word: str | None = None) -> tuple[Sender, str]:
    """The server of `[REMOTE:]IMAGE`, and the name. `other_word` names where the image is to be used."""
    remote, name = split_remote(word)
    config, name = line.config, name or "default"
    if remote and config.remote(remote).serves_images:
        return line.elsewhere(remote), name
    own = remote or config.default_remote
    other_remote = split_remote(other_word or "")[0]
    if other_word is not None and config.is_one_server(own, other_remote or config.default_remote):
        return line.connect(word)[0], name
    if other_word is not None and (other_remote or own in config.remotes):
        return line.elsewhere(own), name
    is_unknown = own not in config.remotes and own != config.default_remote
    if is_unknown and line.connect()[0].find("image", name) is None:
        return line.elsewhere(own), name
    return line.connect(word)[0], name


def guess_image_server(client: Sender, name: str) -> tuple[Sender, str]:
    """For a new instance, `lxc` reads `ubuntu/24.04` as `ubuntu:24.04` if the server has no such image."""
    remote, _, rest = name.partition("/")
    if client.is_here and client.line.config.remote(remote).serves_images and not client.find("image", name):
        return client.line.elsewhere(remote), rest or "default"
    return client, name


def look_up_image(client: Sender, name: str, symptom: str, main: bool = False) -> Target | None:
    """`lxc` tries the name as an alias, then as a fingerprint. None for an image of another server."""
    if not client.is_here:
        return None
    image = client.resolve("image", name)
    is_fingerprint = _IS_HEX(name) and image.entity.name.startswith(name)
    if not is_fingerprint and client.find("image_alias", name):
        client.get(url("/images/aliases/{}", name), symptom=symptom)
    client.get(path_of(image), symptom=symptom, main=main)
    return image


def path_of(image: Target) -> str:
    return url("/images/{}", image.entity.name)


def pull_source(server: Sender) -> dict[str, str]:
    """The `source` of an image that LXD fetches. A remote's name stands for its address, which may hold a secret."""
    protocol = "simplestreams" if server.line.config.remote(server.remote).serves_images else "lxd"
    return {"type": "image", "mode": "pull", "server": server.remote, "protocol": protocol}


def ask_for_secret(client: Sender, image: Target) -> None:
    """A server that pulls an image needs a secret for it, unless it is public."""
    if image.unseen or client.line.names.state.may_be_public(image.entity):
        client.send("POST", f"{path_of(image)}/secret", only_if="the image is not public")
    elif not client.line.names.state.is_public(image.entity):
        client.send("POST", f"{path_of(image)}/secret")


def aliases_of(client: Sender, image: Target) -> list[str]:
    state = client.line.names.state
    aliases = state.inventory["image_alias"].by_project.get(image.entity.project, [])
    return [alias.name for alias in aliases if state.image_of(alias) == image.entity]


def list_aliases(client: Sender) -> None:
    client.get_all(url("/images/aliases"))


def create_alias(client: Sender, name: str, only_if: str = "") -> None:
    symptom = '"Failed creating alias: Forbidden", and the image is made all the same'
    client.send("POST", url("/images/aliases"), {"name": name}, only_if=only_if, symptom=symptom)


def remove_alias(client: Sender, alias: Target, only_if: str = "") -> None:
    """`lxc` removes an alias only if its list shows it, and otherwise fails because the name is taken."""
    path = url("/images/aliases/{}", alias.entity.name)
    client.seek_in_list(path, if_it_exists(alias), '"Failed creating alias", as it already exists')
    client.send("DELETE", path, only_if=if_it_exists(alias) or only_if, symptom=_NOT_REMOVED)


def remove_any_alias(client: Sender, only_if: str) -> None:
    """Write down the removal of each of the project's aliases, for new ones whose names lxauth cannot know."""
    if not client.is_here:
        return
    names = client.line.names
    home = names.state.home_of(client.project_name, "image_alias")
    aliases, is_whole = contents(names, "image_alias", home)
    for alias in aliases:
        client.send("DELETE", alias.address.path, only_if=only_if, symptom=_NOT_REMOVED)
    if not is_whole:
        client.send("DELETE", url("/images/aliases/{}", NEW), only_if=only_if, symptom=_NOT_REMOVED)


def put_aliases(client: Sender, names: Iterable[str]) -> None:
    """Each replaces any alias of its name."""
    for index, name in enumerate(dict.fromkeys(names)):
        if index == 0:
            list_aliases(client)
        if alias := client.find("image_alias", name):
            remove_alias(client, alias)
        create_alias(client, name)

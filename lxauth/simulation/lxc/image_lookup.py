"""How `lxc` finds an image and gives it aliases, for every command that does."""

from __future__ import annotations

import re
from collections.abc import Iterable

from lxauth.simulation.lxc.client import NEW_NAME, Client, existence_condition, url
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.remotes import connect, unjudged_client
from lxauth.simulation.restrictions.contents import contents
from lxauth.state.target import Target
from lxauth.words.phrase import split_remote

_IS_HEX = re.compile("[0-9a-f]+").fullmatch
_NOT_REMOVED = '"Failed removing alias"'


def connect_for_image(line: LxcLine, word: str, destination_word: str | None = None) -> tuple[Client, str]:
    """Return a client for the server that holds `[REMOTE:]IMAGE`, and the image's name.

    `destination_word` is the argument that says where the image is to be used, if the command has one.
    """
    config = line.config
    typed_remote, name = split_remote(word)
    name = name or "default"
    if typed_remote and config.remote(typed_remote).serves_images:
        return unjudged_client(line, typed_remote), name
    remote = typed_remote or config.default_remote
    if destination_word is not None:
        destination_remote, _ = split_remote(destination_word)
        if config.is_same_server(remote, destination_remote or config.default_remote):
            return connect(line, word)[0], name
        if destination_remote or remote in config.remotes:
            return unjudged_client(line, remote), name
    # A remote that the configuration lacks is taken to be this server only if this server has the image.
    is_unknown_remote = remote not in config.remotes and remote != config.default_remote
    if is_unknown_remote and connect(line)[0].find("image", name) is None:
        return unjudged_client(line, remote), name
    return connect(line, word)[0], name


def guess_image_server(client: Client, name: str) -> tuple[Client, str]:
    """Return the client and the name with which `lxc` fetches a new instance's image.

    It reads `ubuntu/24.04` as `ubuntu:24.04` if the server has no such image. Otherwise both stay as they are.
    """
    remote, _, remote_name = name.partition("/")
    if client.is_here and client.line.config.remote(remote).serves_images and not client.find("image", name):
        return unjudged_client(client.line, remote), remote_name or "default"
    return client, name


def look_up_image(client: Client, name: str, symptom: str, main: bool = False) -> Target | None:
    """Record the requests with which `lxc` finds an image, and return the image. None if it is on another server.

    `lxc` tries the name as an alias, and then as a fingerprint.
    """
    if not client.is_here:
        return None
    image = client.resolve("image", name)
    is_fingerprint = _IS_HEX(name) and image.entity.name.startswith(name)
    if not is_fingerprint and client.find("image_alias", name):
        client.get(url("/images/aliases/{}", name), symptom=symptom)
    client.get(image_path(image), symptom=symptom, main=main)
    return image


def image_path(image: Target) -> str:
    """Return the image's path in the API, which has its full fingerprint."""
    return url("/images/{}", image.entity.name)


def pull_source(server: Client) -> dict[str, str]:
    """Return the `source` field that tells LXD to pull an image from this server.

    The remote's name stands for its address, which may hold a secret.
    """
    protocol = "simplestreams" if server.line.config.remote(server.remote).serves_images else "lxd"
    return {"type": "image", "mode": "pull", "server": server.remote, "protocol": protocol}


def ask_for_secret(client: Client, image: Target) -> None:
    """Record the request for the secret with which another server pulls the image. A public image needs none."""
    state = client.line.names.state
    if image.unseen or state.may_be_public(image.entity):
        client.send("POST", f"{image_path(image)}/secret", only_if="the image is not public")
    elif not state.is_public(image.entity):
        client.send("POST", f"{image_path(image)}/secret")


def aliases_of(client: Client, image: Target) -> list[str]:
    """Return the names of the aliases that point to the image."""
    state = client.line.names.state
    aliases = state.inventory["image_alias"].by_project.get(image.entity.project, [])
    return [alias.name for alias in aliases if state.image_of(alias) == image.entity]


def list_aliases(client: Client) -> None:
    """Record the request that lists the project's image aliases."""
    client.get_list(url("/images/aliases"))


def create_alias(client: Client, name: str, only_if: str = "") -> None:
    """Record the request that gives a newly made image an alias."""
    symptom = '"Failed creating alias: Forbidden", and the image is made all the same'
    client.send("POST", url("/images/aliases"), {"name": name}, only_if=only_if, symptom=symptom)


def remove_alias(client: Client, alias: Target, only_if: str = "") -> None:
    """Record the requests with which `lxc` deletes an image alias to reuse its name.

    It deletes the alias only if its list shows it, and otherwise fails because the name is taken.
    """
    path = url("/images/aliases/{}", alias.entity.name)
    client.expect_in_list(path, existence_condition(alias), '"Failed creating alias", as it already exists')
    client.send("DELETE", path, only_if=existence_condition(alias) or only_if, symptom=_NOT_REMOVED)


def remove_every_alias(client: Client, only_if: str) -> None:
    """Record a conditional deletion of each of the project's image aliases.

    This is for new aliases whose names lxauth cannot know, so that they may replace any.
    """
    if not client.is_here:
        return
    names = client.line.names
    home = names.state.home_of(client.project_name, "image_alias")
    aliases, is_whole = contents(names, "image_alias", home)
    for alias in aliases:
        client.send("DELETE", alias.address.path, only_if=only_if, symptom=_NOT_REMOVED)
    if not is_whole:
        client.send("DELETE", url("/images/aliases/{}", NEW_NAME), only_if=only_if, symptom=_NOT_REMOVED)


def replace_aliases(client: Client, names: Iterable[str]) -> None:
    """Record the requests that create image aliases with these names, each after deleting any old one of its name."""
    unique_names = dict.fromkeys(names)
    if unique_names:
        list_aliases(client)
    for name in unique_names:
        if alias := client.find("image_alias", name):
            remove_alias(client, alias)
        create_alias(client, name)

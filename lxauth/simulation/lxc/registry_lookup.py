"""How `lxc` names an image to a server that has image registries. The server then looks the image up."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Client
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.registries import BUILT_IN, STREAMS, is_canonical
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.principals import RightsSource
from lxauth.state.target import Target
from lxauth.words.phrase import split_remote

_RESTRICTED = (
    "`lxc` first reads registry `{}`, and it is not established whether a restricted certificate gets past that"
)
_MIGRATE = "if it does not, use a fine-grained identity: see `lxauth certificate migrate`"


def split_registry(word: str, client: Client) -> tuple[str, str]:
    """Split `[REMOTE:]IMAGE` into the registry and the image's name. The client's own remote gives no registry."""
    remote, name = split_remote(word)
    name = name or "default"
    if remote is None or remote == client.remote:
        return "", name
    return remote, name


def registry_source(client: Client, registry: str, image: str, *, reads_registry: bool) -> dict[str, str]:
    """Return a request's `source` field for an image of a registry, and record on the line what may stop the command.

    With `reads_registry`, `lxc` first reads the registry. If it finds none, it sends a public remote's URL instead.
    """
    source = {"type": "image", "image_registry": registry, "alias": image}
    if not client.is_here:
        return source
    line = client.line
    if reads_registry:
        text = _RESTRICTED.format(registry)
        line.obstacles.append(Obstacle(text, False, frozenset({RightsSource.PROJECTS}), advice=_MIGRATE))
    if registry in BUILT_IN:  # Its URL leads to it too.
        return source
    target = client.find("image_registry", registry)
    if target is None:
        return _source_without_registry(line, registry, image, reads_registry)
    if reads_registry:
        line.obstacles.append(_hidden_registry_obstacle(line, registry, target))
    if target.unseen:
        line.doubt = line.doubt or f"lxauth cannot see registry `{registry}`, if it exists: {target.unseen}"
    return source


def _hidden_registry_obstacle(line: LxcLine, registry: str, target: Target) -> Obstacle:
    """Return the obstacle that `lxc` does not find the registry, for a caller who lacks `can_view` on it."""
    falls_back_to_url = line.config.remote(registry).serves_images
    text = f"`lxc` does not find registry `{registry}`"
    if falls_back_to_url:
        text += " and sends the remote's URL, which LXD refuses unless a registry has it"
    return Obstacle(text, not falls_back_to_url, frozenset({RightsSource.GROUPS}), Requirement(target, "can_view"))


def _source_without_registry(line: LxcLine, registry: str, image: str, reads_registry: bool) -> dict[str, str]:
    """Return the `source` field when the server has no such registry, and record any doubt or obstacle."""
    remote = line.config.remote(registry)
    if remote.serves_images:
        if not reads_registry:
            line.doubt = f"there is no registry `{registry}`, and this command may not send the remote's URL instead"
        # Any other address may hold a secret, and its name stands for it.
        address = remote.address if is_canonical(remote.address) else registry
        return {"type": "image", "server": address, "protocol": STREAMS, "alias": image}
    if registry in line.config.remotes:
        text = f"`lxc` takes an image of remote `{registry}` from the registry of that name, and there is none"
        advice = "leave the remote out if the image is on this server; for another, add a registry with a cluster link"
        line.obstacles.append(Obstacle(text, advice=advice))
    else:
        line.doubt = f"`{registry}` is neither an image registry of this server nor a remote in your `lxc` config.yml"
        line.hint = "`lxc image registry list` shows the registries"
    return {"type": "image"}

"""How `lxc` names an image to a server that has image registries. The server then looks the image up."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Sender
from lxauth.simulation.registries import BUILT_IN, STREAMS, is_canonical
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.principals import Power
from lxauth.words.phrase import split_remote

_RESTRICTED = (
    "`lxc` first reads registry `{}`, and it is not established whether a restricted certificate gets past that"
)
_MIGRATE = "if it does not, use a fine-grained identity: see `lxauth certificate migrate`"


def registry_in(word: str, user: Sender) -> tuple[str, str]:
    """The registry and the name in `[REMOTE:]IMAGE`. An image of the remote on which it is used has no registry."""
    remote, name = split_remote(word)
    name = name or "default"
    return "" if remote is None or remote == user.remote else remote, name


def registry_source(user: Sender, registry: str, image: str, reads_it: bool) -> dict[str, str]:
    """The request's `source`. With `reads_it`, `lxc` first reads the registry, or else sends a public remote's URL."""
    line, remote = user.line, user.line.config.remote(registry)
    named = {"type": "image", "image_registry": registry, "alias": image}
    if not user.is_here:
        return named
    if reads_it:
        line.obstacles.append(
            Obstacle(_RESTRICTED.format(registry), False, frozenset({Power.PROJECTS}), advice=_MIGRATE)
        )
    if registry in BUILT_IN:  # Its URL leads to it too.
        return named
    if found := user.find("image_registry", registry):
        if reads_it:
            text = f"`lxc` does not find registry `{registry}`"
            if remote.serves_images:
                text += " and sends the remote's URL, which LXD refuses unless a registry has it"
            view = Requirement(found, "can_view")
            line.obstacles.append(Obstacle(text, not remote.serves_images, frozenset({Power.GROUPS}), view))
        if found.unseen:
            line.doubt = line.doubt or f"registry `{registry}` is not in sight, if it exists: {found.unseen}"
        return named
    if remote.serves_images:
        if not reads_it:
            line.doubt = f"there is no registry `{registry}`, and this command may not send the remote's URL instead"
        # Any other address may hold a secret, and its name stands for it.
        address = remote.address if is_canonical(remote.address) else registry
        return {"type": "image", "server": address, "protocol": STREAMS, "alias": image}
    if registry in line.config.remotes:
        text = f"`lxc` takes an image of remote `{registry}` from the registry of that name, and there is none"
        advice = "leave the remote out if the image is on this server; for another, add a registry with a cluster link"
        line.obstacles.append(Obstacle(text, advice=advice))
    else:
        line.doubt = f"`{registry}` is no image registry of this server, and no remote of the config.yml at hand"
        line.hint = "`lxc image registry list` shows the registries"
    return {"type": "image"}

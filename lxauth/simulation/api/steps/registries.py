"""What changing an image registry, or fetching an image through one, needs."""

from __future__ import annotations

from lxauth.simulation.api.call import RESTRICTED_ONLY, THE_SERVER, Call
from lxauth.simulation.registries import BUILT_IN, origin_of
from lxauth.simulation.requirements import Obstacle
from lxauth.state.features import Feature
from lxauth.state.principals import RightsSource

_ADD_ONE = "an administrator can add one with `lxc image registry create`"


def keeps_built_in(call: Call) -> None:
    """Refuse to change, rename or delete a built-in registry."""
    if (name := call.target.entity.name) in BUILT_IN:
        call.obstacles.append(Obstacle(f"LXD lets nobody change, rename or delete the built-in registry `{name}`"))


def view(call: Call) -> None:
    """Make the verdict unknown for a restricted certificate that views a registry, on a release that nobody has run.

    A development build refuses it, and the release may have mended that.
    """
    if call.guard and call.has(Feature.UNREAD_RELEASE):
        call.guard = call.guard._replace(unconfirmed_for=RightsSource.PROJECTS)
        text = (
            f"it is not established whether LXD {call.state.server.version} shows a restricted certificate a registry"
        )
        call.obstacles.append(Obstacle(text, certain=False, powers=RESTRICTED_ONLY))


def link(call: Call) -> None:
    """Raise if the cluster link that a registry's config names does not exist. LXD asks for no right on the link."""
    if name := call.body.part("config").text("cluster"):
        call.named("cluster_link", name)


def source(call: Call) -> None:
    """Add what fetching an image through a registry needs: that the registry exists, or the right to create it.

    LXD asks for no right on a registry that is there. No message has the source's address, which may hold a secret.
    """
    origin = origin_of(call.state, call.body.part("source"))
    if origin is None or origin.name in BUILT_IN:
        return
    if origin.name:
        call.named("image_registry", origin.name)
    elif origin.new_name:
        when = "no registry has the image server's URL yet" if origin.may_match else ""
        call.need(THE_SERVER, "can_create_image_registries", when)
    elif origin.may_match:
        text = "LXD takes images only from the server of a registry, and lxauth does not read the registries' addresses"
        call.obstacles.append(Obstacle(text, certain=False, advice="name the image's registry"))
    else:
        text = "LXD takes images only from the server of a registry, and none has this address and protocol"
        call.obstacles.append(Obstacle(text, advice=_ADD_ONE))

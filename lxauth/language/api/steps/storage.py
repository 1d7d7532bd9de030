"""What copying, moving and measuring volumes needs."""

from __future__ import annotations

from lxauth.language.api.call import THE_SERVER, Call
from lxauth.language.requirements import Obstacle
from lxauth.state.features import Feature
from lxauth.state.principals import Power
from lxauth.state.target import Target


def copy(call: Call) -> None:
    source = call.body.part("source")
    is_checked = call.has(Feature.COPY_SOURCE_CHECKED)
    if call.request.unshown and not call.request.body and is_checked:
        text = f"a copy needs can_view on its source, and {call.request.unshown}"
        call.doubt(text, THE_SERVER, "can_view_projects")
    name, pool = source.text("name"), source.text("pool") or call.variables["storage_pool"]
    if source.text("type") != "copy" or not name:
        return
    call.named("storage_pool", pool)
    type = "storage_volume_snapshot" if "/" in name else "storage_volume"
    original = call.pooled(type, name, source.text("project"), source.text("location"), pool=pool, type="custom")
    if is_checked:  # In the project that stores it, even for a certificate that borrows it.
        stored = original._replace(through=None, unnamed=True)
        if source.text("location") == original.entity.location:
            call.need(stored, "can_view")
        else:  # As on a server that is in no cluster, where `lxc` gives the server's name.
            _need_on_all(call, stored, "can_view")
    if call.member and original.entity.location not in ("", call.member):
        call.need(original, "can_edit")
        if call.state.borrows(call.project, "storage_volume"):
            _create_in(call, "default")


def move(call: Call) -> None:
    if call.request.unshown and not call.request.body:
        text = f"a move to another project needs can_create_storage_volumes there, and {call.request.unshown}"
        call.doubt(text, THE_SERVER, "can_edit_projects")
    if pool := call.body.text("pool"):
        call.named("storage_pool", pool)
    if project := call.body.text("project"):
        _create_in(call, project)
    if call.member and call.target.entity.location not in ("", call.member):
        call.guard = None
        _need_on_all(call, call.target, "can_edit")


def _create_in(call: Call, project: str) -> None:
    call.need(call.names.project(project)._replace(unnamed=True), "can_create_storage_volumes")


def state(call: Call) -> None:
    """LXD checks the volume just as the URL names it: in a project that only borrows it, or on no member."""
    volume = call.target
    if volume.through or call.member != volume.entity.location:
        call.guard = None
        _need_on_all(call, volume, "can_view")


def _need_on_all(call: Call, volume: Target, entitlement: str) -> None:
    """LXD asks about a URL that is not the volume's own, so no grant on the volume itself counts."""
    owner = volume.project
    if owner is None:
        return
    project = Target(owner, unnamed=volume.unnamed)
    text = f"LXD misnames {volume.entity} here, so only a right on all the volumes of project {owner.name} counts"
    on_all = call.requirement(project, f"{entitlement}_storage_volumes")
    call.obstacles.append(Obstacle(text, powers=frozenset({Power.GROUPS}), unless=on_all))
    call.confine(project)
    call.check_type(volume.entity.type)

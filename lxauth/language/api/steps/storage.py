"""What copying, moving and measuring volumes needs."""

from __future__ import annotations

from lxauth.language.api.call import RESTRICTED, THE_SERVER, Call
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
        call.need(original._replace(through=None, unnamed=True), "can_view")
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


def _create_in(call: Call, project: str) -> None:
    call.need(call.names.project(project)._replace(unnamed=True), "can_create_storage_volumes")


def state(call: Call) -> None:
    """LXD checks the volume just as the URL names it: in a project that only borrows it, or on no member."""
    volume = call.target
    if not volume.through and (call.member or not volume.entity.location):
        return
    project = Target(volume.project) if volume.project else call.names.project(call.project)
    call.guard = None
    text = f"for the state of this volume, LXD counts only rights on all the volumes of project {call.project}"
    every_volume = call.requirement(project, "can_view_storage_volumes")
    call.obstacles.append(Obstacle(text, powers=frozenset({Power.GROUPS}), unless=every_volume))
    text = f"the certificate is not for project {call.project}"
    call.obstacles.append(Obstacle(text, powers=RESTRICTED, unless=call.requirement(project, "can_view")))

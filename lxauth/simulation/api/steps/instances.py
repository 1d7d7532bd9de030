"""What creating, copying and moving instances needs."""

from __future__ import annotations

from lxauth.simulation.api.call import Call, parent_of, ungranted
from lxauth.simulation.api.steps.bodies import named_in_body
from lxauth.simulation.registries import origin_of
from lxauth.simulation.requirements import Obstacle
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import RightsSource
from lxauth.state.target import Target


def image(call: Call) -> None:
    """Look up the local image that an instance is made from, and require `can_view` on it if it is another project's.

    LXD checks no right if the request names no source project, or the instance's own.
    """
    source = call.body.part("source")
    name = source.text("fingerprint") or source.text("alias")
    if source.text("type") != "image" or source.text("server") or not name or origin_of(call.state, source):
        return
    project = source.text("project") if call.has(Feature.IMAGE_SOURCE_PROJECT) else ""
    source_image = call.named("image", name, project)
    if project in ("", call.project):
        return
    call.need(source_image, "can_view")
    if "instance" not in call.variables and not call.state.is_public(source_image.entity):
        _refuse_for_timeout(call, source_image.entity)


def _refuse_for_timeout(call: Call, image: Entity) -> None:
    """Refuse another project's private image to a caller in groups, unless a right on the server shows the image.

    For a new instance, LXD checks inside a transaction. That times out if it has to look up a grant's entity.
    """
    wildcard = ungranted(image)._replace(parent=ungranted(image.parent) if image.parent else None)
    text = "LXD times out on a private image of another project, unless a right on the server shows that image"
    advice = f"copy the image to project {call.project} first"
    exemption = call.requirement(Target(wildcard), "can_view")
    call.obstacles.append(Obstacle(text, powers=frozenset({RightsSource.GROUPS}), unless=exemption, advice=advice))


def copy(call: Call) -> None:
    """Add what copying an instance needs on its source."""
    source = call.body.part("source")
    is_checked = call.has(Feature.COPY_SOURCE_CHECKED)
    if is_checked:
        call.note_variant("a copy", "can_view on its source")
    if source.text("type") != "copy" or not source.text("source"):
        return
    original = call.instance_or_snapshot(source.text("source"), source.text("project"))
    if is_checked:
        call.need(original._replace(unnamed=True), "can_view")
    if call.state.server.clustered:
        _need_for_other_member(call, original)


def _need_for_other_member(call: Call, original: Target) -> None:
    """Require `can_edit` on a copy's source if the copy lands, or may land, on another cluster member.

    That member fetches it from the source's member, in the caller's name.
    """
    if len(call.state.inventory["cluster_member"]) == 1:
        return
    instance = original if original.entity.type == "instance" else parent_of(original)
    home, destination = _member_of(call, instance.entity), _destination(call)
    if not home or not destination:
        call.need(original, "can_edit", "the copy lands on another cluster member than its source")
    elif home != destination:
        call.need(original, "can_edit")


def _destination(call: Call) -> str:
    """Return the cluster member on which a copy lands, or "" if LXD chooses or it is not known."""
    member = "" if call.member.startswith("@") else call.member
    if call.body.part("source").flag("refresh"):  # A copy that is there already stays on its member.
        for existing in call.state.inventory.named("instance", call.body.text("name"), call.project):
            if existing.project == call.project:
                home = _member_of(call, existing)
                return home if member in ("", home) else ""
    return member


def _member_of(call: Call, instance: Entity) -> str:
    """Return the cluster member that an instance is on, going by its root volume.

    Return "" if that volume is not in sight, or is in a pool that the members share.
    """
    for volume in call.state.inventory.named("storage_volume", instance.name, instance.project):
        if volume.project == instance.project and volume.is_root_volume:
            return volume.location
    return ""


def move(call: Call) -> None:
    """Add what moving an instance to another project or cluster member needs: the right to create it there."""
    call.note_variant("a move to another project", "can_create_instances there")
    if not call.body.flag("migration"):
        return
    project = call.body.text("project") or call.project
    if project != call.project:
        call.need(call.names.project(project)._replace(unnamed=True), "can_create_instances")
    elif call.member and call.state.server.clustered:  # The other member is asked to create it, in the caller's name.
        home = _member_of(call, call.target.entity)
        if home != call.member:
            when = "" if home else "the instance is in a pool that the members do not share"
            call.need(call.names.project(project), "can_create_instances", when)
    if pool := call.body.text("pool"):
        call.named("storage_pool", pool)
    named_in_body(call, project)


def standby(call: Call) -> None:
    """Refuse to create or start an instance in a standby replica, which takes instances from its leader only."""
    is_new, action = call.request.method == "POST", call.body.text("action")
    feature = Feature.REPLICATORS if is_new else Feature.REPLICA_MODE
    if not call.has(feature) or action not in ("", "start"):
        return
    settings = call.state.settings(call.project) or {}
    if settings.get("replica.mode") == "standby":
        effect = "takes no new instance" if is_new else "starts no instance"
        text = f"project {call.project} is a standby replica, which {effect}"
        advice = "use the leader's project, or promote this one"
        call.obstacles.append(Obstacle(text, certain=is_new or bool(action), advice=advice, may_spare_link=is_new))


def every_instance(call: Call) -> None:
    """Require `can_update_state` on every instance of the project, as `lxc stop --all` does.

    Hidden instances count, and so do those that are in the wanted state already.
    """
    for instance in call.state.inventory["instance"].by_project.get(call.project, ()):
        call.need(Target(instance, in_list=True), "can_update_state")
    if newcomer := call.names.turnover("instance", call.project).newcomer:
        call.need(newcomer._replace(in_list=True), "can_update_state")
    if gap := call.state.gaps.get("instance"):
        call.doubt(f"every instance of the project counts, and {gap}", call.target, "can_operate_instances")

"""What metrics, events, operations and changes to projects need."""

from __future__ import annotations

from collections.abc import Iterable

from lxauth.simulation.api.call import THE_SERVER, Call
from lxauth.simulation.requirements import Obstacle
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.server import is_true
from lxauth.state.target import Target
from lxauth.state.types import TYPES, listed_in_project
from lxauth.text.notes import Note
from lxauth.text.spelling import plural

_PRIVILEGED_EVENTS = {"logging", "ovn", "security"}
_NO_STREAM = Note("not confirmed: on this version `lxc` is probably refused the event stream on which it waits")


def metrics(call: Call) -> None:
    """Set the guard to `can_view_metrics` on the project or the server, or to none if the metrics are open to all."""
    names_project = call.request.query.get("project") or not call.has(Feature.GROUPS)
    if names_project:
        call.target = call.names.project(call.project)
    settings = call.state.server.settings
    if settings is None:
        call.guard = call.requirement(call.target, "can_view_metrics", "core.metrics_authentication is on, as usual")
    elif is_true(settings.get("core.metrics_authentication") or "true"):
        call.guard = call.requirement(call.target, "can_view_metrics")
    else:
        call.guard = None
        call.notes.append("core.metrics_authentication is off, so anybody can read the metrics")


def events(call: Call) -> None:
    """Add what listening to the requested types of event needs on this version of LXD."""
    types = set(call.request.query.get("type", "").split(","))
    if call.has(Feature.OWN_EVENTS):
        if types & _PRIVILEGED_EVENTS:
            call.need(THE_SERVER, "can_view_events")
        return
    if "logging" in types:
        call.need(THE_SERVER, "can_view_privileged_events")
    if call.has(Feature.GROUPS) and not call.all_projects:
        stream = call.requirement(call.target, "can_view_events")
        call.requirements.append(stream._replace(symptom=_NO_STREAM, unconfirmed=True, is_for_waiting=True))


def operation_view(call: Call) -> None:
    """Add what viewing an operation needs if somebody else started it, which lxauth cannot see."""
    if not call.has(Feature.OPERATIONS_GUARDED):
        return
    call.need(call.names.project(call.project), "can_view_operations", "somebody else started the operation there")
    text = "somebody else's operation needs can_view_operations on {}, and lxauth cannot see operations"
    call.doubt(text.format("its project"), THE_SERVER, "can_view_projects")
    call.doubt(text.format("the server if it is in no project"), THE_SERVER, "can_view_operations")


def operation_cancel(call: Call) -> None:
    """Add what cancelling an operation may need. lxauth cannot see whose it is, or what started it."""
    if call.has(Feature.CANCELLING_NEEDS_SERVER_EDIT):
        call.need(THE_SERVER, "can_edit", "somebody else started the operation")
    else:
        text = "cancelling an operation may need the right that started it, and lxauth cannot see operations"
        call.doubt(text, THE_SERVER, "can_edit_projects")


def standalone(call: Call) -> None:
    """Refuse `/1.0/state` on a server that is in a cluster."""
    if call.state.server.clustered:
        advice = "ask for `/1.0/cluster/members/NAME/state`"
        call.obstacles.append(Obstacle("only a server that is in no cluster has `/1.0/state`", advice=advice))


def keeps_default(call: Call) -> None:
    """Refuse to rename or delete the project, profile or cluster group `default`."""
    entity = call.target.entity
    if entity.name == "default":
        call.obstacles.append(Obstacle(f"LXD lets nobody rename or delete the {entity.type} `default`"))


def project_contents(call: Call) -> None:
    """Require `can_delete` on each entity that LXD deletes with a project.

    Unforced, LXD deletes only a project that has no more than its `default` profile and cached images.
    """
    project, is_forced = call.target, is_true(call.request.query.get("force"))
    checks_all = call.has(Feature.PROJECT_CONTENTS_CHECKED)
    types: Iterable[str]
    if is_forced:
        call.state.server.require(Feature.FORCE_PROJECT_DELETE)
        types = listed_in_project(call.state.server.has)
    elif checks_all:
        types = ("profile", "image")
    else:
        return
    for type in types:
        if not call.state.server.has(TYPES[type].since):
            continue
        entities = call.state.inventory[type].by_project.get(project.entity.name, ())
        in_list = checks_all and len(entities) > 1  # LXD checks the only one of a type, and filters several.
        for entity in entities:
            if checks_all or not entity.is_default_profile:
                call.need(Target(entity, unnamed=True, in_list=in_list), "can_delete")
        if gap := call.state.gaps.get(type):
            text = f"needs can_delete on each {type} of the project, and {gap}"
            call.doubt(text, project._replace(unnamed=True), f"can_delete_{plural(type)}")


def project_link(call: Call) -> None:
    """Require `can_view` on the cluster link that a project is left with, even if that is not what changes."""
    if not call.has(Feature.CLUSTER_LINKS):
        return
    key, config = "replica.cluster", call.body.part("config")
    keeps_link = "project" in call.variables and not config.has(key)
    settings = call.state.settings(call.target.entity.name) if keeps_link and call.state.has_limits else None
    if name := config.text(key) or (settings or {}).get(key):
        call.need(call.named("cluster_link", name), "can_view")
    elif call.request.unshown or (keeps_link and settings is None):
        _may_need_any_link(call, key)


def replicator_link(call: Call) -> None:
    """Require `can_view` on the cluster link that a replicator is left with, even if that is not what changes."""
    if name := call.body.part("config").text("cluster"):
        call.need(call.named("cluster_link", name), "can_view")
        return
    links = _links_of(call, call.target.entity) if call.target.entity.type == "replicator" else []
    for link in links:
        call.need(Target(link), "can_view")
    if call.request.unshown or not links:
        _may_need_any_link(call, "cluster")


def _links_of(call: Call, replicator: Entity) -> list[Entity]:
    """Return the cluster links that a replicator uses."""
    links = call.state.inventory["cluster_link"]
    return [link for link in links if any(user.ref == replicator.ref for user in call.state.users_of(link))]


def _may_need_any_link(call: Call, key: str) -> None:
    """Add an unconfirmed need for `can_view` on each cluster link, since lxauth cannot see which the key names."""
    for link in call.state.inventory["cluster_link"]:
        call.need(Target(link), "can_view", f"`{key}` names that link")
    if gap := call.state.gaps.get("cluster_link"):
        call.doubt(f"needs can_view on the link that `{key}` names, and {gap}", THE_SERVER, "can_view_cluster_links")

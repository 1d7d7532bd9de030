"""Who gets an answer to a list or a look-up at all."""

from __future__ import annotations

from lxauth.simulation.api.call import METRICS_ONLY, RESTRICTED_ONLY, Call
from lxauth.simulation.api.endpoint import Audience
from lxauth.simulation.requirements import Obstacle, Setting
from lxauth.state.features import Feature
from lxauth.state.server import is_true

_UNTRUSTED = Obstacle("LXD trusts a metrics certificate only on `/1.0/metrics`", powers=METRICS_ONLY)
_ONE_PROJECT = Obstacle(
    "LXD refuses `--all-projects` to a restricted certificate", powers=RESTRICTED_ONLY, advice="name one project"
)


def audience(call: Call) -> None:
    """Add what a caller needs to get as far as the endpoint's guard: to be trusted, and perhaps to view the project."""
    endpoint = call.endpoint
    if endpoint.audience is Audience.ANYBODY:
        return
    call.obstacles.append(_UNTRUSTED)
    checks_each_request = endpoint.in_project and call.has(Feature.PROJECT_VIEW_CHECK)
    # With a guard, the authorizer adds the project view.
    if endpoint.audience is Audience.PROJECT or (checks_each_request and not endpoint.guard):
        _need_project_view(call)


def _need_project_view(call: Call) -> None:
    """Require `can_view` on the request's project, from the callers that this version of LXD checks.

    A request for all projects is refused to a restricted certificate instead.
    """
    is_stream = not call.endpoint.lists and call.request.method == "GET"  # Events and operations.
    has_groups, checks_everybody = call.has(Feature.GROUPS), call.has(Feature.LISTS_NEED_PROJECT_VIEW)
    if is_stream and not has_groups:
        return
    if call.all_projects and has_groups:
        if not (is_stream and checks_everybody):
            call.obstacles.append(_ONE_PROJECT)
        return
    project = call.names.project(call.project)
    if checks_everybody or not has_groups:
        call.need(project, "can_view")
    else:
        text = f"the certificate is restricted to other projects than {call.project}"
        call.obstacles.append(Obstacle(text, powers=RESTRICTED_ONLY, unless=call.requirement(project, "can_view")))


def image_list(call: Call) -> None:
    """Add what listing images needs. Anybody may ask for those of `default`, and gets the public ones at least."""
    if call.all_projects or call.project != "default":
        call.obstacles.append(_UNTRUSTED)
        if call.has(Feature.LISTS_NEED_PROJECT_VIEW):
            _need_project_view(call)


def public_image(call: Call) -> None:
    """Drop the guard for a public image, and make it uncertain for a request that has an image's secret."""
    target = call.target
    is_open = call.project == "default" or not call.has(Feature.PUBLIC_IN_DEFAULT_ONLY)
    if is_open and not target.unseen and call.state.is_public(target.entity):
        call.guard = None
        if not call.request.in_list:  # LXD checks the caller before it sees that the image is public.
            call.check_name(target.entity)
        call.notes.append(f"{target.entity} is public, so anybody can view it")
    elif call.request.query.get("secret") and target.entity.type == "image":
        call.guard = call.requirement(target, "can_view", "the secret is not valid")


def child_list(call: Call) -> None:
    """Add what listing snapshots or backups needs: on some versions, `can_view` on their instance or volume."""
    call.check_type(call.endpoint.lists)
    if call.has(Feature.PROJECT_VIEW_CHECK):
        call.need(call.target, "can_view")


def host_interface(call: Call) -> None:
    """Refuse an interface of the host in a restricted project, unless the project lets instances use those."""
    if not call.target.follows_parent:
        return
    settings = call.state.settings(call.project) or {}
    if is_true(settings.get("restricted")) and settings.get("restricted.devices.nic", "") in ("", "managed"):
        text = f"project {call.project} hides the host's interfaces (restricted.devices.nic=managed)"
        setting = Setting(call.project, "restricted.devices.nic", "allow")
        call.obstacles.append(Obstacle(text, setting=setting))

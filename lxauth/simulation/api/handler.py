"""Works out what LXD requires of one request, by running the steps of its endpoint."""

from __future__ import annotations

from collections.abc import Callable

from lxauth.errors import Unsupported
from lxauth.simulation.api.call import Call
from lxauth.simulation.api.endpoint import Endpoint, Step
from lxauth.simulation.api.lookup import endpoint_for
from lxauth.simulation.api.request import Request
from lxauth.simulation.api.steps import (
    access,
    bodies,
    instances,
    registries,
    security_fixes,
    server,
    storage,
    viewing,
    waiting,
)
from lxauth.simulation.requirements import Listing, RequestRequirements
from lxauth.simulation.restrictions.checks import project_obstacles
from lxauth.state.address import without_image_type
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.types import NESTED
from lxauth.words.names import Names

_STEPS: dict[Step, Callable[[Call], None]] = {
    Step.NAMED_IN_BODY: bodies.named_in_body,
    Step.RESTORE: bodies.restore,
    Step.PUBLISH: bodies.publish,
    Step.ALIAS_TARGET: bodies.alias_target,
    Step.KEEPS_DEFAULT: server.keeps_default,
    Step.METRICS: server.metrics,
    Step.EVENTS: server.events,
    Step.OPERATION_VIEW: server.operation_view,
    Step.OPERATION_CANCEL: server.operation_cancel,
    Step.PROJECT_CONTENTS: server.project_contents,
    Step.PROJECT_LINK: server.project_link,
    Step.REPLICATOR_LINK: server.replicator_link,
    Step.LINK_IDENTITY: access.link_identity,
    Step.TRUST_TOKEN: access.trust_token,
    Step.INITIAL_IDENTITY: access.initial_identity,
    Step.IDENTITY_UPDATE: access.identity_update,
    Step.MAPPING_UPDATE: access.mapping_update,
    Step.FINE_GRAINED_ONLY: access.fine_grained_only,
    Step.CERTIFICATE_UPDATE: access.certificate_update,
    Step.CERTIFICATE_DELETE: access.certificate_delete,
    Step.PUBLIC_IMAGE: viewing.public_image,
    Step.IMAGE_LIST: viewing.image_list,
    Step.CHILD_LIST: viewing.child_list,
    Step.HOST_INTERFACE: viewing.host_interface,
    Step.INSTANCE_IMAGE: instances.image,
    Step.INSTANCE_COPY: instances.copy,
    Step.INSTANCE_MOVE: instances.move,
    Step.EVERY_INSTANCE: instances.every_instance,
    Step.STANDBY: instances.standby,
    Step.VOLUME_COPY: storage.copy,
    Step.VOLUME_MOVE: storage.move,
    Step.VOLUME_STATE: storage.state,
    Step.KEEPS_BUILT_IN: registries.keeps_built_in,
    Step.REGISTRY_VIEW: registries.view,
    Step.REGISTRY_LINK: registries.link,
    Step.REGISTRY_SOURCE: registries.source,
    Step.STANDALONE: server.standalone,
    Step.UNKNOWN_RIGHT: security_fixes.unknown_right,
    Step.IMAGE_COPY: security_fixes.image_copy,
    Step.DOWNLOAD: security_fixes.download,
    Step.CERTIFICATE_REMOVAL: security_fixes.certificate_removal,
}


def requirements_of_request(names: Names, request: Request) -> RequestRequirements:
    """Return the entitlements that LXD requires for the request, and the obstacles in its way."""
    match = endpoint_for(request.method, request.path)
    endpoint = match.endpoint
    _require_endpoint(names.state.server, endpoint)
    if without_image_type(request.path) != request.path:
        names.state.server.require(Feature.IMAGE_ALIAS_TYPES)
    call = Call(names, request, match)
    viewing.audience(call)
    for step in endpoint.steps:
        _STEPS[step](call)
    waiting.operation_end(call)
    security_fixes.second_entities(call)
    if endpoint.project_check:
        call.obstacles += project_obstacles(names, endpoint.project_check, request, call.target)
    requirements = [call.guard, *call.requirements] if call.guard else call.requirements
    return RequestRequirements(
        call.target, tuple(requirements), tuple(call.obstacles), _listing(call), tuple(call.notes)
    )


def _require_endpoint(server: Server, endpoint: Endpoint) -> None:
    """Raise `Unsupported` if this version of LXD does not have the endpoint."""
    if endpoint.since:
        server.require(endpoint.since)
    if endpoint.until and server.has(endpoint.until):
        message = f"LXD {server.version} has no `{endpoint.method} {endpoint.path}`"
        raise Unsupported(message, f"it was removed in {endpoint.until.value.release}")


def _listing(call: Call) -> Listing | None:
    """Return a description of the list that LXD filters for this request, or None if it lists nothing."""
    type = call.endpoint.lists
    if not type:
        return None
    parent = call.target.entity if type in NESTED else None
    return Listing(type, call.target.project, call.variables.get("storage_pool", ""), parent)

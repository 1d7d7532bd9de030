"""What `lxc` needs in order to hear that an operation has ended.

`lxc` looks at an operation once, and then waits for an event. If LXD does not send it that event, the command returns
only when the operation was over by that first look. That is a race, so the verdict is unknown.
"""

from __future__ import annotations

from lxauth.simulation.api.call import THE_SERVER, Call
from lxauth.simulation.api.endpoint import Right
from lxauth.simulation.api.endpoints import ENDPOINTS
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.text.notes import Note

_HANG = "LXD acts, and `lxc` may then wait for ever"
_SERVER_OPERATION_GUARDS = frozenset(endpoint.guard for endpoint in ENDPOINTS if endpoint.has_server_operation)
_VOLUME_CREATION = ("project", "can_create_storage_volumes")


def operation_end(call: Call) -> None:
    """Add what the caller needs to be sent the last event of the request's operation."""
    if not call.request.awaited or call.operation_project == call.project:
        return
    if call.operation_project:
        text = f"{_HANG}, since it listens in project {call.project} for an operation of {call.operation_project}"
        call.obstacles.append(Obstacle(text, certain=False, advice=f"use `--project {call.operation_project}`"))
    elif call.has(Feature.OWN_EVENTS):
        # Callers are sent the events of their own operations only where those are in a project.
        requirement = Requirement(THE_SERVER, "can_view_operations", Note(_HANG), unconfirmed=True, is_for_waiting=True)
        call.requirements.append(requirement)


def may_need_server_operations(server: Server, right: Right) -> bool:
    """Return whether a command that uses this right may hang without server `can_view_operations`."""
    if not server.has(Feature.OWN_EVENTS):
        return False
    if right == _VOLUME_CREATION:  # The volume may be a copy from another member.
        return server.clustered and not server.has(Feature.MEMBER_COPY_IN_PROJECT)
    return right in _SERVER_OPERATION_GUARDS

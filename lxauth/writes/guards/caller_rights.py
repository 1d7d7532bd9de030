"""The guard against a write of several requests that LXD would stop halfway, for lack of a right.

Unlike the other guards, it runs only when the write is committed.
"""

from __future__ import annotations

from lxauth.access.context import Context
from lxauth.access.verdict import Verdict
from lxauth.state.address import Address
from lxauth.state.changes import (
    Change,
    CreateGroup,
    CreateIdentity,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
)
from lxauth.state.entity import SERVER
from lxauth.state.progress import split_into_requests, target_of
from lxauth.state.target import Target
from lxauth.writes.preview import Preview

_TO_CREATE = {
    CreateGroup: "can_create_groups",
    CreateIdpGroup: "can_create_identity_provider_groups",
    CreateIdentity: "can_create_identities",
}
"""The entitlement on the server that each creation needs."""
_DELETIONS = (DeleteGroup, DeleteIdpGroup, DeleteIdentity)


def missing_caller_right(planned: Preview) -> str:
    """Say which right the caller lacks for one of a write's several requests. Empty if it lacks none.

    A write of one request is left for LXD to refuse, since it cannot stop halfway.
    """
    first_changes = [step[0] for step in split_into_requests(planned.changes)]
    if len(first_changes) < 2:
        return ""
    before, after = planned.before, planned.after
    caller_ref = before.state.caller.ref
    if caller_ref not in before.state.identities or caller_ref not in after.state.identities:
        return ""
    for change in first_changes:
        entitlement = _entitlement_needed(change)
        address = target_of(change) or SERVER.address
        # An earlier request may give the caller the right.
        if not (_caller_may_hold(before, address, entitlement) or _caller_may_hold(after, address, entitlement)):
            return f"this credential lacks {entitlement} to {change}"
    return ""


def _entitlement_needed(change: Change) -> str:
    """Return the entitlement that LXD demands of whoever sends this change."""
    if type(change) in _TO_CREATE:
        return _TO_CREATE[type(change)]
    return "can_delete" if isinstance(change, _DELETIONS) else "can_edit"


def _caller_may_hold(context: Context, address: Address, entitlement: str) -> bool:
    """Return whether an entity exists at the address, and the caller is not denied the entitlement on it."""
    entity = context.state.inventory.at(address)
    if entity is None:
        return False
    return context.authorizer.verdict(context.actor("me"), Target(entity), entitlement) is not Verdict.DENIED

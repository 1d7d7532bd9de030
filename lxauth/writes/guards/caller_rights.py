"""The rights that the caller needs for each request of a write."""

from __future__ import annotations

from lxauth.access.context import Context
from lxauth.access.verdict import DENIED
from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.entity import SERVER
from lxauth.state.progress import steps, target_of
from lxauth.state.target import Target
from lxauth.writes.preview import Preview

_ON_THE_SERVER = {
    c.CreateGroup: "can_create_groups",
    c.CreateIdpGroup: "can_create_identity_provider_groups",
    c.CreateIdentity: "can_create_identities",
}
_DELETIONS = (c.DeleteGroup, c.DeleteIdpGroup, c.DeleteIdentity)


def lacking_right(planned: Preview) -> str:
    """Why LXD would refuse one request of several, and so stop the write halfway. Empty if it would not."""
    requests = [step[0] for step in steps(planned.changes)]
    state = planned.before.state
    if len(requests) < 2 or not {state.caller.ref} <= state.identities.keys() & planned.after.state.identities.keys():
        return ""
    for change in requests:
        right = _ON_THE_SERVER.get(type(change)) or ("can_delete" if isinstance(change, _DELETIONS) else "can_edit")
        address = target_of(change) or SERVER.address
        # An earlier request may give the caller the right.
        if not any(_may(context, address, right) for context in (planned.before, planned.after)):
            return f"this credential lacks {right} to {change}"
    return ""


def _may(context: Context, address: Address, right: str) -> bool:
    entity = context.state.inventory.at(address)
    return entity is not None and context.authorizer.verdict(context.actor("me"), Target(entity), right) is not DENIED

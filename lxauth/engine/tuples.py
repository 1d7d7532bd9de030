"""Turns a state into OpenFGA tuples, which name entities by ID."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.model.callers import ITSELF, METRICS_CLIENT, RESTRICTED_CLIENT, ROOT, SOME_METRICS
from lxauth.model.model import Model
from lxauth.state.entity import SERVER, type_of
from lxauth.state.principals import Group, Identity, IdpGroup, RightsSource
from lxauth.state.state import State

_ON_PROJECT = {RightsSource.PROJECTS: RESTRICTED_CLIENT, RightsSource.PROJECT_METRICS: METRICS_CLIENT}
_ON_SERVER = {
    RightsSource.ROOT: ROOT,
    RightsSource.PROJECTS: RESTRICTED_CLIENT,
    RightsSource.METRICS: METRICS_CLIENT,
    RightsSource.PROJECT_METRICS: SOME_METRICS,
}


class Tuple(NamedTuple):
    """An OpenFGA relationship tuple, such as `group:1#member can_view instance:10`."""

    user: str
    relation: str
    object: str

    def __str__(self) -> str:
        return " ".join(self)


def members_of(ref: str) -> str:
    """Return the user that stands for all members of a group or IdP group in tuples: `REF#member`."""
    return f"{ref}#member"


def identity_tuples(identity: Identity) -> Iterator[Tuple]:
    """Yield the tuples whose user is this identity: on itself, its groups, the server and a certificate's projects."""
    user = identity.entity.ref
    power = identity.kind.power
    if power in (RightsSource.GROUPS, RightsSource.PROJECTS):
        yield Tuple(user, ITSELF, user)
    if power is RightsSource.GROUPS:
        yield from (Tuple(user, "member", group) for group in identity.groups)
    if power in _ON_SERVER:
        yield Tuple(user, _ON_SERVER[power], SERVER.ref)
    if power in _ON_PROJECT:
        yield from (Tuple(user, _ON_PROJECT[power], project) for project in identity.projects)


def group_tuples(group: Group) -> Iterator[Tuple]:
    """Return a tuple for each of the group's grants."""
    user = members_of(group.entity.ref)
    return (Tuple(user, entitlement, ref) for entitlement, ref in group.grants)


def idp_group_tuples(idp_group: IdpGroup) -> Iterator[Tuple]:
    """Return a membership tuple for each group that the IdP group maps to."""
    user = members_of(idp_group.entity.ref)
    return (Tuple(user, "member", group) for group in idp_group.groups)


def fits(grant: Tuple, model: Model) -> bool:
    """Return whether the model lets a group have this grant. Any other gives nothing, in LXD as in OpenFGA."""
    return (type_of(grant.object), grant.relation) in model.grantable_pairs


def all_tuples(state: State, model: Model) -> Iterator[Tuple]:
    """Yield every tuple that an OpenFGA store must hold for the state. Every type of the model must have been read."""
    for type, index in state.inventory.indexes.items():
        if type in model.parents:
            for entity in index:
                if entity.parent:
                    yield Tuple(entity.parent.ref, entity.parent.type, entity.ref)
    for identity in state.identities.values():
        yield from identity_tuples(identity)
    for idp_group in state.idp_groups.values():
        yield from idp_group_tuples(idp_group)
    for group in state.groups.values():
        for grant in group_tuples(group):
            if fits(grant, model) and state.inventory.get(grant.object):
                yield grant

"""Turns a server's groups, members and mappings into a policy. Everything is sorted, so that exports diff well."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import grants_of
from lxauth.actions.commands import permission_words
from lxauth.policy.boundaries import server_boundary
from lxauth.state.features import Feature
from lxauth.state.principals import Group
from lxauth.state.state import State
from lxauth.text.notes import Note, as_gaps
from lxauth.text.spelling import quoted_list


class Exported(NamedTuple):
    """A server's policy as a document, and the reasons why it may be incomplete."""

    policy: dict[str, object]
    gaps: tuple[Note, ...]
    notes: tuple[Note, ...] = ()


def export(context: Context) -> Exported:
    """Return the policy that describes the server's groups and IdP groups, and who has a path to the server today.

    It has no boundary if lxauth cannot see enough to check one, since every plan of it would then be incomplete.
    """
    state = context.state
    state.server.require(Feature.GROUPS)
    groups = {name: _group_policy(state, state.group_named[name]) for name in sorted(state.group_named)}
    policy: dict[str, object] = {"groups": groups}
    unmapped_names = sorted(idp_group.name for idp_group in state.idp_groups.values() if not idp_group.groups)
    if unmapped_names:
        policy["idp_groups"] = unmapped_names
    allowed, boundary_gaps = server_boundary(context)
    if not boundary_gaps:
        policy["boundaries"] = [{"target": "server", "only": allowed}]
    notes = tuple(gap.prefixed("the policy has no boundary for the server") for gap in boundary_gaps[:1])

    gaps = [f"what lxauth cannot see is left out: {gap}" for gap in state.access_gaps]
    raw_grants = []
    for group in state.groups.values():
        raw_grants += [f"{group.name} {entitlement} on {entity}" for entity, entitlement in group.raw_grants]
    if raw_grants:
        listed = quoted_list(raw_grants)
        gaps.append(f"grants on types that lxauth does not know are left out, and `apply` keeps them: {listed}")
    return Exported(policy, as_gaps(gaps), notes)


def _group_policy(state: State, group: Group) -> dict[str, object]:
    """Return a group's entry in the policy, without its empty keys. Grants are sorted from the server downwards."""
    grants = sorted(
        (len(entity.lineage), entity.project, permission_words(state, entity, entitlement))
        for entity, entitlement in grants_of(state, group)
    )
    fields = {
        "description": group.description,
        "permissions": [words for _depth, _project, words in grants],
        "members": sorted(map(state.label, state.members[group.entity.ref])),
        "idp_groups": sorted(idp_group.name for idp_group in state.mappings[group.entity.ref]),
    }
    return {key: value for key, value in fields.items() if value}

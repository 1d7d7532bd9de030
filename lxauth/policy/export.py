"""A server's groups, members and mappings as a policy. Everything is sorted, so that exports diff well."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.access.groups import grants_of
from lxauth.actions.commands import permission_words
from lxauth.state.features import Feature
from lxauth.state.principals import Group
from lxauth.state.state import State
from lxauth.text.notes import Note, as_gaps
from lxauth.text.spelling import series


class Exported(NamedTuple):
    policy: dict[str, object]
    gaps: tuple[Note, ...]


def export(state: State) -> Exported:
    state.server.require(Feature.GROUPS)
    groups = {name: _group(state, state.group_named[name]) for name in sorted(state.group_named)}
    policy: dict[str, object] = {"groups": groups}
    if unmapped := sorted(group.name for group in state.idp_groups.values() if not group.groups):
        policy["idp_groups"] = unmapped
    gaps = [f"what is not in sight is left out: {gap}" for gap in state.access_gaps]
    if raw := [f"{one.name} {name} on {on}" for one in state.groups.values() for on, name in one.raw_grants]:
        gaps.append(f"grants on types that lxauth does not know are left out, and `apply` keeps them: {series(raw)}")
    return Exported(policy, as_gaps(gaps))


def _group(state: State, group: Group) -> dict[str, object]:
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

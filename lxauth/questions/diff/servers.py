"""`diff A: B:`: how two servers' groups, grants, members and mappings differ. Everything is matched by name."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace

from lxauth.access.context import Context
from lxauth.access.groups import all_grants
from lxauth.access.impact import Impact, impact
from lxauth.actions.commands import permission_words
from lxauth.questions.audit.risks import risks
from lxauth.questions.diff.difference import Difference, partial_view_gaps
from lxauth.questions.diff.pairing import completed_from, pair_entities
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdpGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.features import Feature
from lxauth.state.state import State
from lxauth.text.notes import as_notes

_NOT_COMPARED = "descriptions, settings, trust-store certificates and identities in no group are not compared"


def compare(first: Context, second: Context) -> Difference:
    """Return the changes that would give the first server the second's groups, grants, members and mappings.

    Their effects are judged by the second's settings.
    """
    for side in (first, second):
        side.state.server.require(Feature.GROUPS)
    if gaps := partial_view_gaps(first.state, second.state):
        return Difference((), Impact(), (), gaps)
    old, new = dict(_items(first.state)), dict(_items(second.state))
    changes = [removal for key, (_, removal) in old.items() if key not in new]
    changes += [addition for key, (addition, _) in new.items() if key not in old]
    if not changes:
        return Difference((), Impact(), as_notes([_NOT_COMPARED]), ())
    earlier, later = _with_members_only(pair_entities(first.state, second.state).earlier, second.state)
    settings = {**earlier.project_settings, **later.project_settings}
    before = second.of(replace(earlier, server=later.server, project_settings=settings))
    after = second.of(later)
    notes = as_notes(["these changes would make the first server like the second", _NOT_COMPARED])
    effect = impact(before, after)
    return Difference(tuple(changes), effect, notes, (), risks(before, after, everything=True), second.model)


def _items(state: State) -> Iterator[tuple[Hashable, tuple[Change, Change]]]:
    """Yield each IdP group, group, grant, membership and mapping, with the changes that add it and remove it.

    Each comes under a key that is the same on any server.
    """
    for name in sorted(state.idp_group_named):
        yield ("IdP group", name), (CreateIdpGroup(name), DeleteIdpGroup(name))
    for name, group in sorted(state.group_named.items()):
        yield ("group", name), (CreateGroup(name, group.description), DeleteGroup(name))
        for entity, entitlement in all_grants(state, group):
            words = (entity.url, entitlement) if entity.is_raw else permission_words(state, entity, entitlement)
            yield ("grant", name, words), (AddGrant(name, entity, entitlement), RemoveGrant(name, entity, entitlement))
        for member in state.members[group.entity.ref]:
            key = ("member", name, state.label(member))
            yield key, (AddMember(name, member.entity), RemoveMember(name, member.entity))
        for idp_group in state.mappings[group.entity.ref]:
            key = ("mapping", name, idp_group.name)
            yield key, (AddMapping(name, idp_group.name), RemoveMapping(name, idp_group.name))


def _with_members_only(old: State, new: State) -> list[State]:
    """Return both states with only the identities that are in a group in either of them.

    Each server has its own certificates and logins, which would otherwise all count as gains and losses.
    """
    members = {ref for state in (old, new) for ref, identity in state.identities.items() if identity.groups}
    states = []
    for state in (completed_from(old, new), completed_from(new, old)):
        identities = [identity for ref, identity in state.identities.items() if ref in members]
        states.append(state.with_principals(identities, state.groups.values(), state.idp_groups.values()))
    return states

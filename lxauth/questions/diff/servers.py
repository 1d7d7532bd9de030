"""`diff A: B:`: how two servers' groups, grants, members and mappings differ. Everything is matched by name."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace

from lxauth.access.context import Context
from lxauth.access.groups import all_grants
from lxauth.access.impact import Impact, impact
from lxauth.actions.commands import permission_words
from lxauth.questions.audit.risks import risks
from lxauth.questions.diff.difference import Difference, partial_view
from lxauth.questions.diff.levelling import levelled
from lxauth.questions.diff.pairing import paired
from lxauth.state import changes as c
from lxauth.state.features import Feature
from lxauth.state.state import State
from lxauth.text.notes import as_notes

_NOT_COMPARED = "descriptions, settings, trust-store certificates and identities in no group are not compared"


def compare(first: Context, second: Context) -> Difference:
    """The changes would make the first like the second. Their effects are judged by the second's settings."""
    for side in (first, second):
        side.state.server.require(Feature.GROUPS)
    if gaps := partial_view(first.state, second.state):
        return Difference((), Impact(), (), gaps)
    old, new = dict(_facts(first.state)), dict(_facts(second.state))
    changes = [removal for key, (_, removal) in old.items() if key not in new]
    changes += [addition for key, (addition, _) in new.items() if key not in old]
    if not changes:
        return Difference((), Impact(), as_notes([_NOT_COMPARED]), ())
    earlier, later = _with_members_only(paired(first.state, second.state).earlier, second.state)
    settings = {**earlier.project_settings, **later.project_settings}
    before, after = second.of(replace(earlier, server=later.server, project_settings=settings)), second.of(later)
    notes = as_notes(["these changes would make the first server like the second", _NOT_COMPARED])
    return Difference(tuple(changes), impact(before, after), notes, (), risks(before, after, True), second.model)


def _facts(state: State) -> Iterator[tuple[Hashable, tuple[c.Change, c.Change]]]:
    """Each has a key that is the same on any server, the change that makes it so, and the one that ends it."""
    for name in sorted(state.idp_group_named):
        yield ("IdP group", name), (c.CreateIdpGroup(name), c.DeleteIdpGroup(name))
    for name, group in sorted(state.group_named.items()):
        yield ("group", name), (c.CreateGroup(name, group.description), c.DeleteGroup(name))
        for on, right in all_grants(state, group):
            key = (on.url, right) if on.is_raw else permission_words(state, on, right)
            yield ("grant", name, key), (c.AddGrant(name, on, right), c.RemoveGrant(name, on, right))
        for one in state.members[group.entity.ref]:
            yield ("member", name, state.label(one)), (c.AddMember(name, one.entity), c.RemoveMember(name, one.entity))
        for mapped in (one.name for one in state.mappings[group.entity.ref]):
            yield ("mapping", name, mapped), (c.AddMapping(name, mapped), c.RemoveMapping(name, mapped))


def _with_members_only(old: State, new: State) -> list[State]:
    """Each server has its own certificates and logins, which would otherwise all count as gains and losses."""
    members = {ref for state in (old, new) for ref, one in state.identities.items() if one.groups}
    return [
        state.with_principals(
            [one for ref, one in state.identities.items() if ref in members],
            state.groups.values(),
            state.idp_groups.values(),
        )
        for state in (levelled(old, new), levelled(new, old))
    ]

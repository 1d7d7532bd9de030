"""The notes and warnings of a plan, on what its changes do not tell."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime

from lxauth.policy.contents import GROUP, IDP_GROUP, Policy, covers
from lxauth.policy.differences import Changes
from lxauth.state.changes import (
    Change,
    CreateGroup,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdpGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.text.notes import Note
from lxauth.text.spelling import and_joined, counted, nearest, quoted_list, suggestion

_MOST_NAMED = 20


def surplus_notes(surplus: Changes) -> Iterator[str]:
    """Yield notes that name what the server has and the policy lacks. On a large site they name only the first."""
    groups = sorted(change.group for change in surplus if isinstance(change, DeleteGroup))
    idp_groups = sorted(change.idp_group for change in surplus if isinstance(change, DeleteIdpGroup))
    for kind, names in ((GROUP, groups), (IDP_GROUP, idp_groups)):
        if names:
            yield f"the policy lacks {counted(len(names), kind)}: {quoted_list(names, most=_MOST_NAMED)}"

    removals = (change for change in surplus if isinstance(change, RemoveGrant | RemoveMember | RemoveMapping))
    by_group = list(grouped((removal.group, removal) for removal in removals).items())
    for name, group_removals in by_group[:_MOST_NAMED]:
        place = surplus[group_removals[0]]
        note = f"the policy lacks this of group {name}: {_removed_items(group_removals)}"
        yield f"{note} ({place})" if place else note
    if further := len(by_group[_MOST_NAMED:]):
        yield f"the server has more than the policy in {further:,} further groups; `-f json` names it all"
    if surplus:
        yield "`--prune` removes what the policy lacks"


def _removed_items(removals: Sequence[RemoveGrant | RemoveMember | RemoveMapping]) -> str:
    """Return the grants, members and mappings that some changes take from a group, as a list in words."""
    items = []
    for removal in removals[:_MOST_NAMED]:
        match removal:
            case RemoveGrant(_, entity, entitlement):
                items.append(f"{entitlement} on {entity}")
            case RemoveMember(_, identity):
                items.append(f"member {identity.name}")
            case RemoveMapping(_, idp_group):
                items.append(f"IdP group {idp_group}")
    if further := len(removals[_MOST_NAMED:]):
        items.append(f"{further:,} more")
    return and_joined(items)


def unwatched_notes(policy: Policy) -> Iterator[str]:
    """Yield what a drift check cannot notice, if the policy has no boundary for the server."""
    if not any(phrase.type == "server" for phrase in policy.boundary_targets()):
        yield (
            "the policy has no boundary for the server, so this does not watch the trust store, tokens, projects' "
            "settings or unmanaged groups for a new administrator; `lxauth export` writes one"
        )


def idle_pattern_warnings(state: State, policy: Policy, changes: Collection[Change]) -> Iterator[Note]:
    """Yield a warning for each entry of `unmanaged` that matches nothing, if the changes delete any group.

    With a slip in the pattern, they delete just what it was to keep.
    """
    if not any(isinstance(change, DeleteGroup | DeleteIdpGroup) for change in changes):
        return
    named = [(GROUP, name) for name in state.group_named] + [(IDP_GROUP, name) for name in state.idp_group_named]
    for item in policy.unmanaged:
        if not any(covers(item.text, kind, name) for kind, name in named):
            hint = suggestion(nearest(item.text, [name for _, name in named]))
            warning = f"{item.place}: `{item.text}` matches no group or IdP group, so it keeps nothing from `--prune`"
            yield Note(f"{warning}; {hint}" if hint else warning)


def next_until_notes(policy: Policy, now: datetime) -> Iterator[str]:
    """Yield a reminder to apply the policy again when its next membership ends, if any is still to end."""
    ends = []
    for group in policy.groups.values():
        ends += [member.end for member in group.members if member.end and member.end > now]
    if ends:
        yield f"LXD does not enforce `until`: run `apply` again at {min(ends):%Y-%m-%d %H:%M} UTC, or from a timer"


def lookalike_warnings(state: State, changes: Collection[Change]) -> Iterator[Note]:
    """Yield a warning for each new group and IdP group whose name is almost that of an existing one."""
    new_groups = [change.group for change in changes if isinstance(change, CreateGroup)]
    new_idp_groups = [change.idp_group for change in changes if isinstance(change, CreateIdpGroup)]
    yield from _lookalikes(new_groups, state.group_named)
    yield from _lookalikes(new_idp_groups, state.idp_group_named)


def _lookalikes(new_names: list[str], existing_names: Iterable[str]) -> Iterator[Note]:
    """Yield a warning for each new name that differs from an existing one only in case, Unicode form or punctuation.

    A slip in a group's name makes a new group, and no error.
    """

    def normalize(name: str) -> str:
        """Return the name without differences of case, Unicode form and surrounding punctuation."""
        return unicodedata.normalize("NFKC", name).casefold().strip(" .,;")

    existing_by_form = {normalize(name): name for name in existing_names}
    for name in new_names:
        if normalize(name) in existing_by_form:
            yield Note(f"`{name}` is new, and not the existing `{existing_by_form[normalize(name)]}`")

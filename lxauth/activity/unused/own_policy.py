"""Works out which lines of a user's own policy the advice replaces or removes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import Granted, grants_of
from lxauth.actions.commands import permission_words
from lxauth.activity.unused.advice import Advice
from lxauth.activity.unused.narrowing import Holdings, Narrowing
from lxauth.activity.unused.screening import Departure, Step
from lxauth.policy.contents import GROUP, GroupPolicy, Item, Policy
from lxauth.policy.editing import Edits, Replacements
from lxauth.policy.wanted import Lookup, Wanted
from lxauth.state.inventory import grouped
from lxauth.text.notes import Note, as_notes
from lxauth.text.spelling import counted, quoted_list


class PolicyUpdate(NamedTuple):
    """The edits that take the advice into a policy file, and what to say about them."""

    edits: Edits
    notes: tuple[Note, ...]


def policy_update(context: Context, policy: Policy, advice: Advice) -> PolicyUpdate:
    """Return the edits of a policy that follow the advice. Raise `FileError` if a line that matters has a mistake."""
    policy.require_server(context.state.server)
    edits: dict[tuple[str, str], Replacements] = {}
    after = advice.answer.after
    steps_by_group = grouped((step.group.name, step) for step in advice.steps)
    # Only the lines that the advice touches are looked up, so that a mistake elsewhere stops nothing.
    lookup = Lookup(context, policy._replace(groups={}), skip_missing=True, pruned_refs=set())
    by_obstacle = grouped((_obstacle(policy, name), name) for name in sorted(steps_by_group))
    for name in by_obstacle.pop("", []):
        lines = _GroupLines(context, policy, lookup, name, steps_by_group[name])
        kept_on_server = grants_of(after, after.group_named[name])
        edits[name, "permissions"] = dict(lines.permission_replacements(kept_on_server))
        edits[name, "members"] = dict.fromkeys(lines.departing_members(), ())
    edits = {place: replacements for place, replacements in edits.items() if replacements}

    notes = [f"{policy.label} {obstacle}: {quoted_list(names)}" for obstacle, names in by_obstacle.items()]
    if edits:
        changed = counted(sum(map(len, edits.values())), "item")
        notes.append(f"changed {changed} in {policy.label}; `plan --prune` shows what applying it would do")
    else:
        notes.append(f"nothing to change in {policy.label}")
    return PolicyUpdate(edits, as_notes(notes))


def _obstacle(policy: Policy, name: str) -> str:
    """Return why the policy cannot take the advice for a group, as words that follow its label, or "" if it can."""
    if policy.unmanaged_by(GROUP, name):
        return "leaves these groups to somebody else, so it has no advice for them"
    if name not in policy.groups:
        return "lacks these groups, so it has no advice for them"
    if policy.groups[name].is_repeated:
        return "makes these groups with `for_each`, whose lines others share, so their advice is left to you"
    return ""


class _GroupLines:
    """One group's lines in a policy, beside the steps of advice for that group."""

    def __init__(self, context: Context, policy: Policy, lookup: Lookup, name: str, steps: Sequence[Step]) -> None:
        self._context, self._policy, self._lookup, self._name = context, policy, lookup, name
        self._group = policy.groups[name]
        self._removed = {step.grant for step in steps if isinstance(step, Narrowing)}
        self._departing = {step.identity.entity.ref for step in steps if isinstance(step, Departure)}

    def permission_replacements(self, kept_on_server: list[Granted]) -> Iterator[tuple[str, list[str]]]:
        """Yield each line that gives a grant which is to go, with the lines to put in its place.

        Those are the rest of what the line gives, and all that the advice keeps of the grant and no other line has.
        """
        state = self._context.state
        grants_by_text = {item.text: list(self._wanted(permissions=(item,)).grants) for item in self._group.permissions}
        written = {grant for grants in grants_by_text.values() if self._removed.isdisjoint(grants) for grant in grants}
        for text, grants in grants_by_text.items():
            if self._removed.isdisjoint(grants):
                continue
            going = Holdings(self._context.model, self._removed.intersection(grants))
            remaining = [
                *(grant for grant in grants if grant not in self._removed),
                *filter(going.give, kept_on_server),
            ]
            new = [grant for grant in dict.fromkeys(remaining) if grant not in written]
            written.update(new)
            yield text, [permission_words(state, *grant) for grant in new]

    def departing_members(self) -> Iterator[str]:
        """Yield the text of each member who is to leave."""
        for item in self._group.members if self._departing else ():
            members = self._wanted(members=(Item(item.text, item.place),)).members
            if any(member.ref in self._departing for member in members):
                yield item.text

    def _wanted(self, permissions: tuple[Item, ...] = (), members: tuple[Item, ...] = ()) -> Wanted:
        """Return what some of the group's lines mean, as `plan` reads them. What does not exist means nothing."""
        excerpt = GroupPolicy(self._group.place, None, permissions, members)
        wanted = self._lookup.look_up_group(self._context.state.group_named[self._name], excerpt)
        self._policy.raise_problems(self._lookup.problems)
        return wanted

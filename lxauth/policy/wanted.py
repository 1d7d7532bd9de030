"""Looks up a policy's names: the grants, members and mappings that each group should have."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from lxauth.access.context import Context
from lxauth.access.grants import action_to_grant, grants_for
from lxauth.access.groups import Granted
from lxauth.actions.action import Action
from lxauth.errors import UnknownName, UsageError
from lxauth.policy.file import GroupPolicy, Item, Policy
from lxauth.state.entity import Entity
from lxauth.state.principals import Group
from lxauth.text.documents import Problem
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import suggestion
from lxauth.words.phrase import Phrase, parse_phrase, split_line
from lxauth.words.subjects import InexactName

T = TypeVar("T")


class Wanted(NamedTuple):
    description: str | None
    grants: list[Granted]
    members: list[Entity]
    idp_groups: list[str]
    ended: Sequence[Entity] = ()
    """Those whose `until` has passed."""


class Waiting(NamedTuple):
    member: str
    group: str


class Lookup:
    """The context must already have the policy's groups and IdP groups, since grants may name them."""

    def __init__(self, context: Context, policy: Policy, skip_missing: bool, pruned: set[str]) -> None:
        self._context = context
        self._label = policy.label
        self._skip_missing = skip_missing
        self._pruned = pruned
        """The refs of what pruning deletes."""
        self._members: dict[str, list[Entity]] = {}
        self.problems: list[Problem] = []
        self.warnings: list[Note] = []
        self.waiting: list[Waiting] = []
        self.groups = {name: self._wanted(context.state.group_named[name], one) for name, one in policy.groups.items()}

    def _wanted(self, group: Group, policy: GroupPolicy) -> Wanted:
        grants = self._each(policy.permissions, lambda text: self._grants(text, group))
        over = [one for one in policy.members if one.end and one.end <= self._context.now]
        current = (one for one in policy.members if one not in over)
        members = self._each(current, lambda text: self._member(text, group.name))
        ended = [one for one in self._each(over, lambda text: self._former(text, group)) if one not in members]
        lasting = {one.text for one in policy.members if not one.end}
        for one in (one for one in policy.members if one.end and one.text in lasting):
            self._warn(one, f"{one.text} is also listed with no `until`, and so stays in group {group.name}")
        return Wanted(policy.description, grants, members, [one.text for one in policy.idp_groups], ended)

    def _former(self, text: str, group: Group) -> list[Entity]:
        """One that is gone is no error: that would stop the removal of the others."""
        try:
            identity = self._context.subjects.exact.identity(text.strip())
        except (UnknownName, InexactName) as error:
            if isinstance(error, InexactName) and "@" not in text:  # A whole email may be of a namesake who is gone.
                raise
            staying = {self._context.state.label(one) for one in self._context.state.members[group.entity.ref]}
            if near := suggestion([label for label in error.near if label in staying]):
                self.warnings.append(Note(f"no identity `{text}` to take out of group {group.name}; {near}"))
            return []
        return [identity.entity] if group.entity.ref in identity.groups else []

    def _warn(self, item: Item, text: str, kind: NoteKind = NoteKind.REMARK) -> None:
        self.warnings.append(Note(f"{self._label}:{item.line}: {text}", kind))

    def _each(self, items: Iterable[Item], look_up: Callable[[str], Iterable[T]]) -> list[T]:
        """What the items name, each once. An item that fails gives nothing but a problem or a warning."""
        found: dict[T, None] = {}
        for item in items:
            try:
                found |= dict.fromkeys(look_up(item.text))
            except UsageError as error:
                if self._skip_missing and isinstance(error, UnknownName):
                    self._warn(item, f"skipped: {error}", NoteKind.NOT_FOUND)
                else:
                    self.problems.append(Problem(item.line, str(error)))
        return list(found)

    def _grants(self, text: str, group: Group) -> Iterator[Granted]:
        context, phrase = self._context, parse_phrase(split_line(text))
        for name in (phrase.entitlement or "").split(","):
            action = self._stale_grant(phrase, name, group) or action_to_grant(context, phrase, name, in_policy=True)
            entity = action.target.entity
            if entity.ref in self._pruned:
                raise UsageError(f"{entity} is not in this file, so `--prune` deletes it", "add it, or drop this line")
            yield from grants_for(context, action.requirements) if action.is_compound else [(entity, name)]

    def _stale_grant(self, phrase: Phrase, name: str, group: Group) -> Action | None:
        """An entitlement that LXD has dropped stays in groups that had it, and so in their export."""
        if name in self._context.model.entitlements(phrase.type) or "idp_groups" in phrase.keys:
            return None
        refs = {grant.ref for grant in group.grants if grant.entitlement == name}
        if refs and (target := self._context.names.existing(phrase)).entity.ref in refs:
            return Action(target, name, ())
        return None

    def _member(self, text: str, group: str) -> list[Entity]:
        if text in self._members:
            return self._members[text]
        word = text if self._context.subjects.identities(text) else text.strip()
        try:
            identity = self._context.subjects.exact.identity(word)
        except UnknownName as error:
            email = word.removeprefix("oidc/")
            if "@" not in email or "/" in email or any(mark in email for mark in " ,"):
                raise
            waiting = Waiting(f"oidc/{email}", group)
            self.waiting.append(waiting)
            doubt = f" ({suggestion(error.near)})" if error.near else ""
            warning = f"{waiting.member} is waiting to join group {group}: apply again after their first login{doubt}"
            self.warnings.append(Note(warning, NoteKind.NOT_FOUND))
            return []
        hint = "name an identity; `lxauth certificate migrate` makes one of a certificate"
        if word == "me":
            raise UsageError("`me` depends on who runs it", hint)
        if identity.kind.legacy:
            raise UsageError(f"`{word}` is a trust-store certificate, which joins no group", hint)
        return self._members.setdefault(text, [identity.entity])

"""Looks up a policy's names: the grants, members and mappings that each group should have."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from lxauth.access.context import Context
from lxauth.access.grants import action_to_grant, grants_for
from lxauth.access.groups import Granted
from lxauth.actions.action import Action
from lxauth.errors import UnknownName, UsageError
from lxauth.policy.contents import GroupPolicy, Item, Policy, PolicyProblem
from lxauth.state.entity import Entity
from lxauth.state.principals import Group
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import suggestion
from lxauth.words.phrase import Phrase, parse_phrase, split_line
from lxauth.words.subjects import InexactName

T = TypeVar("T")


class Wanted(NamedTuple):
    """What the policy wants of one group, with its names looked up."""

    description: str | None
    """None if the policy gives none."""
    grants: list[Granted]
    members: list[Entity]
    idp_groups: list[str]
    ended: Sequence[Entity] = ()
    """The present members whose `until` has passed."""


class Waiting(NamedTuple):
    """An OIDC member who cannot join a group yet, because LXD knows nobody until their first login."""

    member: str
    group: str


class Lookup:
    """Looks up all of a policy's names, and keeps the result for each group with the problems and warnings.

    The context must already have the policy's groups and IdP groups, since grants may name them.
    """

    def __init__(self, context: Context, policy: Policy, skip_missing: bool, pruned_refs: set[str]) -> None:
        self._context = context
        self._skip_missing = skip_missing
        self._pruned_refs = pruned_refs
        """The refs of what pruning deletes."""
        self._member_cache: dict[str, list[Entity]] = {}
        self.problems: list[PolicyProblem] = []
        self.warnings: list[Note] = []
        self.waiting: list[Waiting] = []
        self.groups = {
            name: self._look_up_group(context.state.group_named[name], group_policy)
            for name, group_policy in policy.groups.items()
        }

    def _look_up_group(self, group: Group, policy: GroupPolicy) -> Wanted:
        """Return the grants, members and mappings that the policy wants for one group."""
        grants = self._look_up_items(policy.permissions, lambda text: self._look_up_grants(text, group))

        expired_items = [item for item in policy.members if item.end and item.end <= self._context.now]
        current_items = [item for item in policy.members if item not in expired_items]
        members = self._look_up_items(current_items, lambda text: self._look_up_member(text, group.name))
        expired_members = self._look_up_items(expired_items, lambda text: self._look_up_expired_member(text, group))
        ended = [member for member in expired_members if member not in members]

        permanent_names = {item.text for item in policy.members if not item.end}
        for item in policy.members:
            if item.end and item.text in permanent_names:
                self._warn(item, f"{item.text} is also listed with no `until`, and so stays in group {group.name}")
        description = policy.description.text if policy.description else None
        return Wanted(description, grants, members, [item.text for item in policy.idp_groups], ended)

    def _look_up_items(self, items: Iterable[Item], look_up: Callable[[str], Iterable[T]]) -> list[T]:
        """Return what `look_up` finds for the items, without repeats. One that fails gives a problem or a warning."""
        results: dict[T, None] = {}
        for item in items:
            try:
                results |= dict.fromkeys(look_up(item.text))
            except UsageError as error:
                if self._skip_missing and isinstance(error, UnknownName):
                    self._warn(item, f"skipped: {error}", NoteKind.NOT_FOUND)
                else:
                    self.problems.append(PolicyProblem(item.place, str(error)))
        return list(results)

    def _warn(self, item: Item, text: str, kind: NoteKind = NoteKind.REMARK) -> None:
        """Record a warning that starts with the file and line of an item."""
        self.warnings.append(Note(f"{item.place}: {text}", kind))

    def _look_up_grants(self, text: str, group: Group) -> Iterator[Granted]:
        """Yield the grants that one line of a group's `permissions` stands for."""
        context = self._context
        phrase = parse_phrase(split_line(text))
        for name in (phrase.entitlement or "").split(","):
            action = self._stale_grant(phrase, name, group) or action_to_grant(context, phrase, name, in_policy=True)
            entity = action.target.entity
            if entity.ref in self._pruned_refs:
                raise UsageError(f"{entity} is not in this file, so `--prune` deletes it", "add it, or drop this line")
            if action.is_compound:
                yield from grants_for(context, action.requirements)
            else:
                yield entity, name

    def _stale_grant(self, phrase: Phrase, name: str, group: Group) -> Action | None:
        """Return the action for a grant that the group has although LXD has dropped its entitlement, or else None.

        Such a grant stays in the groups that had it, and so in their export.
        """
        if name in self._context.model.entitlements(phrase.type) or "idp_groups" in phrase.keys:
            return None
        granted_refs = {grant.ref for grant in group.grants if grant.entitlement == name}
        if not granted_refs:
            return None
        target = self._context.names.existing(phrase)
        return Action(target, name, ()) if target.entity.ref in granted_refs else None

    def _look_up_member(self, text: str, group_name: str) -> list[Entity]:
        """Return a list of the one identity that a member's line names.

        An unknown email address gives an empty list, and is recorded as waiting for a first login.
        """
        if text in self._member_cache:
            return self._member_cache[text]
        name = text if self._context.subjects.identities(text) else text.strip()  # A real name may end in a space.
        try:
            identity = self._context.subjects.exact.identity(name)
        except UnknownName as error:
            email = name.removeprefix("oidc/")
            if "@" not in email or any(character in email for character in "/ ,"):
                raise
            self._record_waiting(Waiting(f"oidc/{email}", group_name), error.near)
            return []
        hint = "name an identity; `lxauth certificate migrate` makes one of a certificate"
        if name == "me":
            raise UsageError("`me` depends on who runs it", hint)
        if identity.kind.legacy:
            raise UsageError(f"`{name}` is a trust-store certificate, which joins no group", hint)
        self._member_cache[text] = [identity.entity]
        return self._member_cache[text]

    def _record_waiting(self, waiting: Waiting, similar_names: Sequence[str]) -> None:
        """Record a member who has yet to log in, with a warning that offers similar names in case it is a typo."""
        self.waiting.append(waiting)
        warning = f"{waiting.member} is waiting to join group {waiting.group}: apply again after their first login"
        if similar_names:
            warning += f" ({suggestion(similar_names)})"
        self.warnings.append(Note(warning, NoteKind.NOT_FOUND))

    def _look_up_expired_member(self, text: str, group: Group) -> list[Entity]:
        """Return a list of the identity whose `until` has passed if it is still in the group, or else an empty one.

        An identity that is gone is no error: that would stop the removal of the others.
        """
        state = self._context.state
        try:
            identity = self._context.subjects.exact.identity(text.strip())
        except (UnknownName, InexactName) as error:
            if isinstance(error, InexactName) and "@" not in text:  # A whole email may be of a namesake who is gone.
                raise
            member_labels = {state.label(member) for member in state.members[group.entity.ref]}
            if hint := suggestion([label for label in error.near if label in member_labels]):
                self.warnings.append(Note(f"no identity `{text}` to take out of group {group.name}; {hint}"))
            return []
        return [identity.entity] if group.entity.ref in identity.groups else []

"""Looks up a policy's names: the grants, members and mappings that each group should have."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from lxauth.access.context import Context
from lxauth.access.grants import action_to_grant, grants_for
from lxauth.access.groups import Granted
from lxauth.actions.action import Action
from lxauth.actions.phrases import checked_entitlement
from lxauth.errors import UnknownName, UsageError
from lxauth.policy.contents import IDP_GROUP, GroupPolicy, Item, Place, Policy, PolicyProblem
from lxauth.state.changes import CreateIdentity
from lxauth.state.draft import apply_changes
from lxauth.state.entity import Entity
from lxauth.state.principals import OIDC, Group
from lxauth.state.types import IN_PROJECT
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import suggestion
from lxauth.words.phrase import Phrase, parse_phrase, split_line
from lxauth.words.subjects import InexactName

T = TypeVar("T")
_PLAIN_INSTANCE_GRANT = re.compile(r"instance ([\w-]+) (\w+) project=([\w-]+)", re.ASCII).fullmatch


class Wanted(NamedTuple):
    """What the policy wants of one group, with its names looked up. Each has the first line that names it."""

    grants: dict[Granted, Place]
    members: dict[Entity, Place]
    idp_groups: dict[str, Place]
    ended: dict[Entity, Place]
    """The present members whose `until` has passed."""


class Skipped(NamedTuple):
    """A permission that was skipped, because a project or something in one does not exist."""

    group: str
    item: Item
    project: str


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
        self._policy = policy
        self._skip_missing = skip_missing
        self._pruned_refs = pruned_refs
        """The refs of what pruning deletes."""
        people = (identity for identity in context.state.identities.values() if identity.kind.method == "oidc")
        self._member_cache = {f"oidc/{person.identifier}": [person.entity] for person in people}
        """The identities that are known by their line. A whole email address needs no search."""
        self._instance_entitlements = frozenset(context.model.grantable("instance"))
        self.problems: list[PolicyProblem] = []
        self.warnings: list[Note] = []
        self.waiting: list[Waiting] = []
        self.skipped: list[Skipped] = []
        self.groups = {
            name: self.look_up_group(context.state.group_named[name], group_policy)
            for name, group_policy in policy.groups.items()
        }

    def look_up_group(self, group: Group, policy: GroupPolicy) -> Wanted:
        """Return the grants, members and mappings that the policy wants for one group."""
        grants = self._look_up_items(policy.permissions, group, self._look_up_grants)
        idp_groups = self._look_up_items(policy.idp_groups, group, self._look_up_mapping)

        now = self._context.now
        expired_items = [item for item in policy.members if item.end and item.end <= now]
        current_items = [item for item in policy.members if not item.end or item.end > now]
        members = self._look_up_items(current_items, group, self._look_up_member)
        expired_members = self._look_up_items(expired_items, group, self._look_up_expired_member)
        ended = {member: place for member, place in expired_members.items() if member not in members}

        permanent_names = {item.text for item in policy.members if not item.end}
        for item in policy.members:
            if item.end and item.text in permanent_names:
                self._warn(item, f"{item.text} is also listed with no `until`, and so stays in group {group.name}")
        return Wanted(grants, members, idp_groups, ended)

    def _look_up_items(
        self, items: Iterable[Item], group: Group, look_up: Callable[[Item, Group], Iterable[T]]
    ) -> dict[T, Place]:
        """Return what `look_up` finds for a group's items, with its place. A failure gives a problem or a warning."""
        results: dict[T, Place] = {}
        for item in items:
            try:
                for result in look_up(item, group):
                    results.setdefault(result, item.place)
            except UsageError as error:
                if self._skip_missing and isinstance(error, UnknownName):
                    self._warn(item, f"skipped: {error}", NoteKind.NOT_FOUND)
                else:
                    self.problems.append(PolicyProblem(item.place, str(error)))
        return results

    def _warn(self, item: Item, text: str, kind: NoteKind = NoteKind.REMARK) -> None:
        """Record a warning that starts with the file and line of an item."""
        self.warnings.append(Note(f"{item.place}: {text}", kind))

    def _look_up_grants(self, item: Item, group: Group) -> list[Granted]:
        """Return the grants that one line of a group's `permissions` stands for."""
        if grant := self._plain_grant(item.text):
            return [grant]
        phrase = parse_phrase(split_line(item.text))
        try:
            return list(self._grants_of(phrase, group))
        except UnknownName:
            self._record_skipped(phrase, item, group)
            raise

    def _plain_grant(self, text: str) -> Granted | None:
        """Return the grant of a line that plainly names one instance and one of its entitlements, or else None.

        A large policy is mostly such lines, and reading them as any others would take most of its plan's time.
        """
        match = _PLAIN_INSTANCE_GRANT(text)
        if not match:
            return None
        name, entitlement, project = match.groups()
        instance = self._instances.get((name, project))
        return (instance, entitlement) if instance and entitlement in self._instance_entitlements else None

    @cached_property
    def _instances(self) -> dict[tuple[str, str], Entity]:
        """The instances, by their name and their project."""
        return {(entity.name, entity.project): entity for entity in self._context.state.inventory["instance"]}

    def _record_skipped(self, phrase: Phrase, item: Item, group: Group) -> None:
        """Record a permission with a missing name, if it is on or in a project. Raise for a wrong entitlement."""
        for name in (phrase.entitlement or "").split(","):
            checked_entitlement(self._context.model, phrase._replace(entitlement=name or None, keys={}))
        if phrase.type == "project" and phrase.name:
            self.skipped.append(Skipped(group.name, item, phrase.name))
        elif phrase.type in IN_PROJECT and "project" in phrase.keys:
            self.skipped.append(Skipped(group.name, item, phrase.keys["project"]))

    def _grants_of(self, phrase: Phrase, group: Group) -> Iterator[Granted]:
        """Yield the grants that the words of a permission stand for."""
        context = self._context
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

    def _look_up_mapping(self, item: Item, group: Group) -> list[str]:
        """Return a list of the one IdP group that a line names. An unmanaged one must map to the group already."""
        pattern = self._policy.unmanaged_by(IDP_GROUP, item.text)
        mapped = self._context.state.mappings[group.entity.ref]
        if pattern and not any(idp_group.name == item.text for idp_group in mapped):
            message = f"no mapping of IdP group `{item.text}` to group {group.name}, and the policy may not add one"
            raise UnknownName(message, f"that IdP group is `unmanaged` at {pattern.place}, so its owner must map it")
        return [item.text]

    def _look_up_member(self, item: Item, group: Group) -> list[Entity]:
        """Return a list of the one identity that a member's line names.

        An unknown email address gives an empty list, and is recorded as waiting for a first login.
        """
        text = item.text
        if text in self._member_cache:
            return self._member_cache[text]
        name = text if self._context.subjects.identities(text) else text.strip()  # A real name may end in a space.
        try:
            identity = self._context.subjects.exact.identity(name)
        except UnknownName as error:
            email = name.removeprefix("oidc/")
            if "@" not in email or any(character in email for character in "/ ,"):
                raise
            self._record_waiting(item, Waiting(f"oidc/{email}", group.name), error.near)
            return []
        hint = "name an identity; `lxauth certificate migrate` makes one of a certificate"
        if name == "me":
            raise UsageError("`me` depends on who runs it", hint)
        if identity.kind.legacy:
            raise UsageError(f"`{name}` is a trust-store certificate, which joins no group", hint)
        self._member_cache[text] = [identity.entity]
        return self._member_cache[text]

    def _record_waiting(self, item: Item, waiting: Waiting, similar_names: Sequence[str]) -> None:
        """Record a member who has yet to log in, with a warning that offers similar names in case it is a typo."""
        self.waiting.append(waiting)
        warning = f"{waiting.member} is waiting to join group {waiting.group}: apply again after their first login"
        if similar_names:
            warning += f" ({suggestion(similar_names)})"
        self._warn(item, warning, NoteKind.NOT_FOUND)

    def _look_up_expired_member(self, item: Item, group: Group) -> list[Entity]:
        """Return a list of the identity whose `until` has passed if it is still in the group, or else an empty one.

        An identity that is gone is no error: that would stop the removal of the others.
        """
        state, text = self._context.state, item.text
        try:
            identity = self._context.subjects.exact.identity(text.strip())
        except (UnknownName, InexactName) as error:
            if isinstance(error, InexactName) and "@" not in text:  # A whole email may be of a namesake who is gone.
                raise
            member_labels = {state.label(member) for member in state.members[group.entity.ref]}
            if hint := suggestion([label for label in error.near if label in member_labels]):
                self._warn(item, f"no identity `{text}` to take out of group {group.name}; {hint}")
            return []
        return [identity.entity] if group.entity.ref in identity.groups else []


def after_first_logins(context: Context, waiting: Collection[Waiting]) -> Context:
    """Return the context as it will be once the waiting OIDC members have logged in and joined their groups.

    They are taken to be in no IdP group.
    """
    groups_by_email: dict[str, list[str]] = {}
    for member, group in waiting:
        groups_by_email.setdefault(member.removeprefix("oidc/"), []).append(group)
    logins = [
        CreateIdentity(OIDC, email, tuple(groups), fingerprint=email) for email, groups in groups_by_email.items()
    ]
    state = apply_changes(context.state, logins)
    identities = dict(state.identities)
    for ref in identities.keys() - context.state.identities.keys():
        identities[ref] = identities[ref]._replace(idp_groups=())
    return context.of(replace(state, identities=identities))

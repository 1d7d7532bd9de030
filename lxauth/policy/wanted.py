"""Looks up a policy's names: the grants, members and mappings that each group should have."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.granting import grants_for, narrowest_grant
from lxauth.access.group_rules import Granted
from lxauth.errors import UnknownName, UsageError
from lxauth.language.action import action_on, checked_entitlement
from lxauth.language.requirements import Requirement
from lxauth.language.tasks import TASKS
from lxauth.language.words import Phrase, parse_phrase, split_line
from lxauth.policy.file import GroupPolicy, Item, Policy
from lxauth.state.entity import Entity
from lxauth.state.principals import Grant, Group
from lxauth.text.documents import Problem
from lxauth.text.spelling import suggestion


class Wanted(NamedTuple):
    description: str | None
    grants: list[Granted]
    members: list[Entity]
    idp_groups: list[str]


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
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        self.waiting: list[Waiting] = []
        self.groups = {name: self._wanted(context.state.group_named[name], one) for name, one in policy.groups.items()}

    def _wanted(self, group: Group, policy: GroupPolicy) -> Wanted:
        grants: dict[tuple[str, str], Granted] = {}
        members: dict[str, Entity] = {}
        held = set(group.grants)
        for item in policy.permissions:
            try:
                grants |= {
                    (on.ref, name): (on, name) for on, name in self._grants(parse_phrase(split_line(item.text)), held)
                }
            except UsageError as error:
                self._failed(item, error)
        for item in policy.members:
            try:
                members |= {member.ref: member for member in self._member(item, group.name)}
            except UsageError as error:
                self._failed(item, error)
        return Wanted(
            policy.description, list(grants.values()), list(members.values()), [one.text for one in policy.idp_groups]
        )

    def _failed(self, item: Item, error: UsageError) -> None:
        if self._skip_missing and isinstance(error, UnknownName):
            self.warnings.append(f"{self._label}:{item.line}: skipped: {error}")
        else:
            self.problems.append(Problem(item.line, str(error)))

    def _grants(self, phrase: Phrase, held: set[Grant]) -> Iterator[Granted]:
        context, type = self._context, phrase.type
        if "idp_groups" in phrase.keys:
            raise UsageError("`idp_groups=` describes a subject, and a permission has none")
        for name in (phrase.entitlement or "").split(","):
            if not self._is_stale_grant(phrase, name, held):
                has_task = any(word in TASKS for word in (phrase.entitlement or "").split(","))
                checked_entitlement(
                    context.model, phrase._replace(entitlement=name or None, keys={} if has_task else phrase.keys)
                )
            target = context.names.existing(phrase)
            if target.entity.ref in self._pruned:
                raise UsageError(
                    f"{target.entity} is not in this file, so `--prune` deletes it", "add it, or drop this line"
                )
            if name in TASKS:
                yield from grants_for(context, action_on(context.names, target, name, phrase.keys).requirements)
            elif name in context.model.entitlements(type) and name not in context.model.grantable(type):
                nearest = narrowest_grant(context, Requirement(target, name))
                raise UsageError(
                    f"nothing can be granted on type {type}", f"grant {nearest[1]} on {nearest[0]}" if nearest else ""
                )
            else:
                yield target.entity, name

    def _is_stale_grant(self, phrase: Phrase, name: str, held: set[Grant]) -> bool:
        """An entitlement that LXD has dropped stays in groups that had it, and so in their export."""
        if name in self._context.model.entitlements(phrase.type) or not any(
            grant.entitlement == name for grant in held
        ):
            return False
        return Grant(name, self._context.names.existing(phrase).entity.ref) in held

    def _member(self, item: Item, group: str) -> Iterator[Entity]:
        word = item.text if self._context.subjects.identities(item.text) else item.text.strip()
        try:
            identity = self._context.subjects.identity(word)
        except UnknownName as error:
            email = word.removeprefix("oidc/")
            if "@" not in email or "/" in email or any(mark in email for mark in " ,"):
                raise
            waiting = Waiting(f"oidc/{email}", group)
            self.waiting.append(waiting)
            doubt = f" ({suggestion(error.near)})" if error.near else ""
            self.warnings.append(
                f"{waiting.member} is waiting to join group {group}: apply again after their first login{doubt}"
            )
            return
        if word == "me" or identity.kind.legacy:
            cause = (
                "`me` depends on who runs it"
                if word == "me"
                else f"`{word}` is a trust-store certificate, which joins no group"
            )
            raise UsageError(cause, "name an identity; `lxauth certificate migrate` makes one of a certificate")
        yield identity.entity

"""Risks: the findings of medium and high severity that a change adds, and whom it makes an administrator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import timedelta
from functools import cached_property

from lxauth.access.actor import Actor, effective_groups
from lxauth.access.context import Context
from lxauth.access.impact import affected, is_left_to_ca
from lxauth.access.verdict import DENIED
from lxauth.questions.audit.administrators import administrator
from lxauth.questions.audit.report import AUDIT_RULES, EXPIRING_DAYS, Finding, findings_of
from lxauth.questions.audit.rule import Hit, Rule
from lxauth.questions.audit.severity import SEVERITIES, severities_from
from lxauth.questions.audit.site import Grantee, Site
from lxauth.state.entity import Entity
from lxauth.state.principals import Group, Identity, IdpGroup

_RULES = [rule for rule in AUDIT_RULES if rule.severity in severities_from("medium")]
_MADE_ADMINISTRATOR = administrator._replace(severity="high", why="An administrator can also take over the host.")
TOTAL_CONTROL = (administrator.id, "can-gain-more")
"""The rules whose subjects are administrators, or as good as that."""


def risks(before: Context, after: Context, everything: bool = False) -> tuple[Finding, ...]:
    """The gravest first. Unless `everything` may differ, only groups, identities, mappings and settings do."""
    change = _Change(before, after, everything or before.state.project_settings != after.state.project_settings)
    found = findings_of(_MADE_ADMINISTRATOR, change.new_administrators())
    has_settings = before.state.server.settings is not None and after.state.server.settings is not None
    for rule in (rule for rule in _RULES if has_settings or "server settings" not in rule.needs):
        found += findings_of(rule, change.new_hits(rule))
    return tuple(found)


def harm(found: Iterable[Finding]) -> int:
    """For ranking: 0 where there is no risk."""
    return max((SEVERITIES.index(risk.severity) for risk in found), default=0)


class _Change:
    def __init__(self, before: Context, after: Context, everything: bool) -> None:
        old, new = before.state, after.state
        self._pairs = list(affected(before, after, everything))
        holders = {one.entity.ref for pair in self._pairs for one in pair if one}
        groups = {ref for ref, group in new.groups.items() if everything or group != old.groups.get(ref)}
        for ref in groups & old.groups.keys():  # A rename affects no verdict, but may concern these.
            holders.update(one.entity.ref for some in (new.members[ref], new.mappings[ref]) for one in some)
        awaited = {ref for ref in holders if ref in new.identities and new.identities[ref].awaits_token}
        refs = holders | groups | {one.ref for one in new.inventory["project"] if everything}
        present = (one for one in _Part(after, refs, set()).actors if not one.login_refusal)
        taken = {ref for actor in present for ref in effective_groups(new, actor)}
        # Members who are out of sight count as one, too.
        vacant = {ref for ref in groups if ref not in taken or (new.access_gaps and ref in old.groups)}
        self._before, self._after = (_Part(side, refs, awaited, vacant) for side in (before, after))
        kept = [*self._pairs, *((old.groups.get(ref), new.groups[ref]) for ref in groups)]
        self._renamed = {
            before.subjects.of(was).label: after.subjects.of(now).label for was, now in kept if was and now
        }

    def new_hits(self, rule: Rule) -> Iterator[Hit]:
        hits = list(rule.test(self._after))
        known = {
            (self._renamed.get(subject, subject), cause)
            for hit in (rule.test(self._before) if hits else ())
            for subject in hit.subjects or [""]
            for cause in hit.causes
        }
        for hit in hits:
            if fresh := [one for one in hit.subjects or [""] if any((one, x) not in known for x in hit.causes)]:
                yield hit._replace(subjects=fresh if hit.subjects else ())

    def new_administrators(self) -> list[Hit]:
        before, after = self._before, self._after
        labels = {label for hit in self.new_hits(administrator) for label in hit.subjects}
        joined = {ref for one in after.holders if not labels.isdisjoint(one.labels) for ref in one.held}
        for group in (one for one in after.groups if one.entity.ref not in joined):
            was = before.state.groups.get(group.entity.ref)
            if after.is_admin(after.held_by(group)) and not (was and before.is_admin(before.held_by(was))):
                labels.add(f"group/{group.name}")
        hits = [Hit(sorted(labels), "can then do everything, as a full administrator")] if labels else []
        if unlisted := sorted(self._left_to_ca()):
            hits.append(Hit(unlisted, "may then do everything, with a certificate of the trusted CA in no list"))
        return hits

    def _left_to_ca(self) -> Iterator[str]:
        before = self._before
        for old, new in self._pairs:
            if isinstance(old, Identity) and is_left_to_ca(self._after.context, old, new) is not DENIED:
                label = before.state.label(old)
                if not any(label in one.labels and before.is_admin(one.held) for one in before.holders):
                    yield label


class _Part(Site):
    """The identities, groups and IdP groups that a change touches, with those who may yet come to hold its grants.

    `awaited` are identities that only lack a token, and `vacant` groups that count as if they had one member.
    """

    def __init__(self, context: Context, refs: set[str], awaited: set[str], vacant: Iterable[str] = ()) -> None:
        super().__init__(context, timedelta(days=EXPIRING_DAYS))
        self._refs, self._awaited, self._vacant = dict.fromkeys(sorted(refs)), awaited, set(vacant)

    @cached_property
    def identities(self) -> list[Identity]:
        return [one for ref in self._refs if (one := self.state.identities.get(ref))]

    @cached_property
    def groups(self) -> list[Group]:
        return [one for ref in self._refs if (one := self.state.groups.get(ref))]

    @cached_property
    def idp_groups(self) -> list[IdpGroup]:
        return [one for ref in self._refs if (one := self.state.idp_groups.get(ref))]

    @property
    def projects(self) -> list[Entity]:
        return [one for one in super().projects if one.ref in self._refs]

    def can_log_in(self, actor: Actor) -> bool:
        return super().can_log_in(actor) or bool(actor.principal and actor.principal.user in self._awaited)

    @cached_property
    def holders(self) -> list[Grantee]:
        vacant = (one for one in self.groups if one.entity.ref in self._vacant)
        return [*super().holders, *(Grantee([f"group/{one.name}"], None, self.held_by(one)) for one in vacant)]

    @property
    def people(self) -> list[Grantee]:
        return self.holders

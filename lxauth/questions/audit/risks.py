"""Risks: the findings of medium and high severity that a change adds, and whom it makes an administrator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import timedelta
from functools import cache, cached_property, partial

from lxauth.access.actor import Actor, effective_groups
from lxauth.access.context import Context
from lxauth.access.impact import affected_subjects, becomes_admin_by_ca
from lxauth.access.paths.search import Search
from lxauth.access.verdict import DENIED
from lxauth.questions.audit.administrators import administrator, trust_password
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.indirect import path_into_project, path_to_server
from lxauth.questions.audit.projects import breaks_restrictions
from lxauth.questions.audit.report import AUDIT_RULES, EXPIRING_DAYS, Finding, findings_of
from lxauth.questions.audit.rule import Rule
from lxauth.questions.audit.severity import SEVERITIES, severities_from
from lxauth.questions.audit.site import Grantee, Site
from lxauth.state.entity import Entity
from lxauth.state.principals import UNRESTRICTED, Grant, Group, Identity, IdpGroup
from lxauth.state.state import State

_RULES = [rule for rule in AUDIT_RULES if rule.severity in severities_from("medium")]
_MADE_ADMINISTRATOR = administrator._replace(severity="high", why="An administrator can also take over the host.")
TOTAL_CONTROL = (administrator.id, "can-gain-more")
"""The rules whose subjects are administrators, or as good as that."""


def risks(before: Context, after: Context, everything: bool = False) -> tuple[Finding, ...]:
    """Return the findings of medium and high severity that going from one state to the other adds, gravest first.

    Unless `everything` may differ, only groups, identities, mappings and settings are taken to.
    """
    everything = everything or before.state.project_settings != after.state.project_settings
    comparison = _AuditComparison(before, after, everything)
    findings = findings_of(_MADE_ADMINISTRATOR, comparison.new_administrators())
    for rule in _RULES:
        if _can_compare(rule, before.state, after.state):
            hits = comparison.new_hits(rule)
            findings += findings_of(rule, comparison.into_new_projects(hits) if rule is path_into_project else hits)
    return tuple(findings)


def _can_compare(rule: Rule, old: State, new: State) -> bool:
    """Return whether both states have the facts of a rule, so that what it finds in only one of them is a change."""
    if "server settings" in rule.needs and None in (old.server.settings, new.server.settings):
        return False
    if "trust tokens" in rule.needs and old.known_trust_tokens is new.known_trust_tokens:
        return False  # Both are of one reading, and no change that lxauth makes touches a token.
    needs_later_facts = rule in (path_to_server, breaks_restrictions, trust_password) or "trust tokens" in rule.needs
    return not needs_later_facts or old.predates("config") == new.predates("config")


def harm(findings: Iterable[Finding]) -> int:
    """Return the gravest severity among the findings as a number, for ranking. It is 0 if there are none."""
    return max((SEVERITIES.index(finding.severity) for finding in findings), default=0)


class _AuditComparison:
    """Runs rules on the part of the server that a change touches, before and after it, to find what is new."""

    def __init__(self, before: Context, after: Context, everything: bool) -> None:
        old, new = before.state, after.state
        self._subject_pairs = list(affected_subjects(before, after, everything))
        holders = {holder.entity.ref for pair in self._subject_pairs for holder in pair if holder}
        groups = {ref for ref, group in new.groups.items() if everything or group != old.groups.get(ref)}
        for ref in groups & old.groups.keys():  # A rename affects no verdict, but may concern the group's members.
            holders.update(_holders_of(old, ref))
        for ref in self._editors_of_changed_groups(new):
            holders.update(_holders_of(old, ref))
        refs = holders | groups
        if everything:
            refs.update(project.ref for project in new.inventory["project"])

        awaiting_token = {ref for ref in holders if ref in new.identities and new.identities[ref].awaits_token}
        active = (actor for actor in _TouchedSite(after, refs, set()).actors if not actor.login_refusal)
        occupied = {ref for actor in active for ref in effective_groups(new, actor)}
        # An old group may also have members that lxauth cannot see, and they count as one too.
        vacant = {ref for ref in groups if ref not in occupied or (new.access_gaps and ref in old.groups)}
        self._before = _TouchedSite(before, refs, awaiting_token, vacant)
        self._after = _TouchedSite(after, refs, awaiting_token, vacant)

        pairs = [*self._subject_pairs, *((old.groups.get(ref), new.groups[ref]) for ref in groups)]
        self._new_labels = {
            before.subjects.of(was).label: after.subjects.of(now).label for was, now in pairs if was and now
        }

    def _editors_of_changed_groups(self, state: State) -> list[str]:
        """Return the refs of the groups that can edit a group which somebody joins or leaves.

        What that right is worth depends on whether the edited group has any members.
        """
        changed: set[str] = set()
        for was, now in self._subject_pairs:
            changed |= set(was.groups if was else ()) ^ set(now.groups if now else ())
        edits = {Grant("can_edit", ref) for ref in changed}
        return [ref for ref, group in state.groups.items() if edits and not edits.isdisjoint(group.grants)]

    def into_new_projects(self, hits: Iterable[Hit]) -> Iterator[Hit]:
        """Yield hits on paths into a project, each without the subjects that could get in before, by any path."""
        searches = {
            self._new_labels.get(label, label): grantee.search
            for grantee in self._before.holders
            for label in grantee.labels
        }
        for hit in hits:
            project = self._before.state.inventory.get(hit.causes[0])
            could_get_in = cache(partial(_could_get_into, project.name if project else ""))
            if fresh := [label for label in hit.subjects if not could_get_in(searches.get(label))]:
                yield hit._replace(subjects=fresh)

    def new_hits(self, rule: Rule) -> Iterator[Hit]:
        """Yield the rule's hits after the change, each with only the subjects that have a cause they did not have."""
        hits = list(rule.test(self._after))
        if not hits:
            return
        known: set[tuple[str, str]] = set()
        for hit in rule.test(self._before):
            for subject in hit.subjects or [""]:  # A hit about the server itself has no subject.
                label = self._new_labels.get(subject, subject)
                known.update((label, cause) for cause in hit.causes)
        for hit in hits:
            subjects = hit.subjects or [""]
            fresh = [subject for subject in subjects if any((subject, cause) not in known for cause in hit.causes)]
            if fresh:
                yield hit._replace(subjects=fresh if hit.subjects else ())

    def new_administrators(self) -> list[Hit]:
        """Return hits for the subjects and groups that the change makes administrators, by a grant or a trusted CA."""
        before, after = self._before, self._after
        labels = {label for hit in self.new_hits(administrator) for label in hit.subjects}
        # A group is named only if none of its members is.
        reported = [grantee for grantee in after.holders if not labels.isdisjoint(grantee.labels)]
        held_by_reported = {ref for grantee in reported for ref in grantee.held}
        for group in after.groups:
            if group.entity.ref in held_by_reported or not after.is_admin(after.held_by(group)):
                continue
            if self._has_only_migrated_admins(group):
                continue
            old_group = before.state.groups.get(group.entity.ref)
            if not (old_group and before.is_admin(before.held_by(old_group))):
                labels.add(f"group/{group.name}")
        hits = []
        if labels:
            hits.append(Hit(sorted(labels), "can then do everything, as a full administrator"))
        if unlisted := sorted(self._new_admins_by_ca()):
            hits.append(
                Hit(
                    unlisted,
                    "may then do everything, with a certificate that the trusted CA signed and LXD does not list",
                )
            )
        return hits

    def _has_only_migrated_admins(self, group: Group) -> bool:
        """Return whether the group has members and no mapping, and each member was an unrestricted certificate."""
        old, new = self._before.state, self._after.state
        members = new.members[group.entity.ref]
        if not members or new.mappings[group.entity.ref]:
            return False
        certificates = (old.identified_by(member.identifier) for member in members)
        return all(certificate is not None and certificate.kind == UNRESTRICTED for certificate in certificates)

    def _new_admins_by_ca(self) -> Iterator[str]:
        """Yield each non-administrator whose certificate the change unlists, so that a trusted CA may make it one."""
        before = self._before
        for old, new in self._subject_pairs:
            if isinstance(old, Identity) and becomes_admin_by_ca(self._after.context, old, new) is not DENIED:
                label = before.state.label(old)
                if not any(label in grantee.labels and before.is_admin(grantee.held) for grantee in before.holders):
                    yield label


def _holders_of(state: State, group_ref: str) -> Iterator[str]:
    """Yield the refs of a group's members, and of the IdP groups that map to it. Newcomers are affected anyway."""
    yield from (member.entity.ref for member in state.members.get(group_ref, ()))
    yield from (idp_group.entity.ref for idp_group in state.mappings.get(group_ref, ()))


def _could_get_into(project: str, search: Search | None) -> bool:
    """Return whether a subject has any path into the project. With no search, the subject does not exist."""
    if search is None:
        return False
    is_sure_of_server = search.to_server is not None and search.to_server.is_certain
    return is_sure_of_server or search.is_outright_in(project) or any(search.direct_paths(project))


class _TouchedSite(Site):
    """The identities, groups and IdP groups that a change touches, with those who may yet come to hold its grants.

    `awaiting_token` are identities that only lack a token, and `vacant` groups that count as if they had one member.
    """

    looks_for_breaches = False

    def __init__(self, context: Context, refs: set[str], awaiting_token: set[str], vacant: Iterable[str] = ()) -> None:
        super().__init__(context, timedelta(days=EXPIRING_DAYS))
        self._refs = dict.fromkeys(sorted(refs))
        self._awaiting_token = awaiting_token
        self._vacant = set(vacant)

    @cached_property
    def identities(self) -> list[Identity]:
        """The touched identities and certificates."""
        return [identity for ref in self._refs if (identity := self.state.identities.get(ref))]

    @cached_property
    def groups(self) -> list[Group]:
        """The touched groups."""
        return [group for ref in self._refs if (group := self.state.groups.get(ref))]

    @cached_property
    def idp_groups(self) -> list[IdpGroup]:
        """The touched IdP groups."""
        return [idp_group for ref in self._refs if (idp_group := self.state.idp_groups.get(ref))]

    @property
    def projects(self) -> list[Entity]:
        """The touched projects."""
        return [project for project in super().projects if project.ref in self._refs]

    def can_log_in(self, actor: Actor) -> bool:
        """Return whether the actor can log in, or only lacks a token that it is expected to get."""
        return super().can_log_in(actor) or bool(actor.principal and actor.principal.user in self._awaiting_token)

    @cached_property
    def holders(self) -> list[Grantee]:
        """The touched holders, and one imagined member for each vacant group."""
        vacant = (group for group in self.groups if group.entity.ref in self._vacant)
        return [*super().holders, *(Grantee([f"group/{group.name}"], None, self.search_of(group)) for group in vacant)]

    @property
    def people(self) -> list[Grantee]:
        """All the holders, since a new right of an IdP group or a vacant group is a risk too."""
        return self.holders

"""The audit's findings that one project's owner may read."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from datetime import timedelta

from lxauth.access.context import Context
from lxauth.questions.audit.report import AUDIT_RULES, EXPIRING_DAYS, Finding, Report, audit, findings_of
from lxauth.questions.audit.rule import Hit
from lxauth.questions.audit.site import Site
from lxauth.state.entity import Entity

# A rule is listed only if its words name nothing but one project, or nothing but its subjects.
_ABOUT_A_PROJECT = (
    *("unrestricted-project", "restriction-reopened", "can-lift-restrictions", "reaches-default-project"),
    *("restrictions-not-enabled", "project-not-viewable", "acts-but-cannot-view"),
)
_ABOUT_SUBJECTS = ("administrator", "certificate-expiring")


def project_audit(context: Context, project: Entity, listed: Collection[str]) -> Report:
    """`listed` has the subjects that the review names."""
    rules = (*_ABOUT_A_PROJECT, *_ABOUT_SUBJECTS)
    report = audit(context, {(rule.id, "") for rule in AUDIT_RULES if rule.id not in rules}, EXPIRING_DAYS)
    return report._replace(findings=tuple(_findings(context, project, listed, {one.rule for one in report.findings})))


def _findings(context: Context, project: Entity, listed: Collection[str], rules: Collection[str]) -> Iterator[Finding]:
    site, place = Site(context, timedelta(days=EXPIRING_DAYS)), f"project/{project.name}"
    unlisted = {subject.label for subject in context.subjects} - set(listed)

    def is_inside(hit: Hit) -> bool:
        entities = (context.state.inventory.get(ref) for ref in hit.causes if ref.startswith(("instance:", "project:")))
        return place in (hit.place, *hit.subjects) or any(one and one.owner == project for one in entities)

    for rule in (rule for rule in AUDIT_RULES if rule.id in rules):
        hits = (hit for hit in rule.test(site) if rule.id in _ABOUT_SUBJECTS or is_inside(hit))
        yield from findings_of(rule, hits, unlisted)

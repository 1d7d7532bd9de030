"""Puts a review together, with all that it could not see."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

from lxauth.access.context import Context
from lxauth.access.logins import token_note
from lxauth.access.notes import new_entitlements_note
from lxauth.errors import UnknownName
from lxauth.model.descriptions import noun
from lxauth.questions.audit.report import AUDIT_RULES, EXPIRING_DAYS, Finding, Report, audit, findings_of
from lxauth.questions.audit.rule import Hit
from lxauth.questions.audit.site import Site
from lxauth.questions.review.answer import Person, Review
from lxauth.questions.review.people import Roll
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, IN_PROJECT, TYPES
from lxauth.text.notes import as_gaps, as_notes
from lxauth.text.spelling import and_joined, counted, plural, series

# MERGED (findings): The audit's findings that one project's owner may read.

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


_ALWAYS_NEEDED = ("identity", "certificate", "group", "identity_provider_group")


def review(context: Context, project: str | None = None) -> Review:
    state, only = context.state, None if project is None else _project(context, project)
    roll = Roll(context, only)
    everyone = sorted(map(roll.person, context.everyone()), key=lambda person: person.subject.casefold())
    people = [one for one in everyone if not only or one.has_access or one.may_be_administrator]
    listed = {one.subject for one in people}
    report = project_audit(context, only, listed) if only else audit(context, set(), EXPIRING_DAYS)
    unlisted = [one for one in everyone if one.subject not in listed]
    return Review(
        state.server.name,
        state.server.version,
        state.read_at,
        only.name if only else None,
        (only.name,) if only else tuple(sorted({*state.inventory["project"].by_name, *_named(people)})),
        tuple(people),
        report.findings,
        as_notes([*_notes(context, only, people), *_left_out(context, unlisted)]),
        as_gaps([*_unseen(state, only), *_unknown(people, unlisted), *_unchecked(report, only)]),
        context.model,
        sum(bool(one.way_to_more) for one in unlisted),
    )


def _project(context: Context, name: str) -> Entity:
    target = context.names.project(name)
    if target.unseen:
        raise UnknownName(f"project `{name}` is not in sight, if it exists", target.unseen)
    return target.entity


def _named(people: Sequence[Person]) -> set[str]:
    """A grant can name a project that is in no list."""
    return {row.project for one in people for row in (*one.rows, *one.withheld) if row.project is not None}


def _notes(context: Context, only: Entity | None, people: Sequence[Person]) -> Iterator[str]:
    state = context.state
    yield "whoever can use LXD's unix socket on the host (root, and group lxd) is an administrator, and is in no list"
    if any(not one.kind and one.has_access for one in people):
        yield (
            "the identity provider decides who is in an IdP group: LXD knows a person's as of their last login, "
            "and nothing of those who have yet to log in"
        )
    yield token_note(state, {person.subject for person in people if person.has_access})
    images = (one for one in state.inventory["image"] if not only or one.project == only.name)
    if public := [one for one in images if state.is_public(one)]:
        yield f"anybody can see and download {counted(len(public), 'public image')}, which is in nobody's row"
    yield new_entitlements_note({name for _, name in context.model.guessed})


def _left_out(context: Context, unlisted: Sequence[Person]) -> Iterator[str]:
    """A project's review counts these, and names none, since they have no access there."""
    labels, verdict = {one.subject for one in unlisted}, context.authorizer.verdict
    others = (one for one in context.everyone() if one.subject.label in labels and not one.power.has_projects)
    counts = {
        "can make themselves an administrator": sum(bool(one.way_to_more) for one in unlisted),
        "cannot log in, and would have access here if they could": sum(bool(one.withheld) for one in unlisted),
        "can read every project's metrics": sum(bool(verdict(x, Target(SERVER), "can_view_metrics")) for x in others),
    }
    yield from (f"not listed: {counted(count, 'other')} who {text}" for text, count in counts.items() if count)


def _unseen(state: State, only: Entity | None) -> Iterator[str]:
    types = [x for x in TYPES if x in GRANTABLE and (not only or x in IN_PROJECT or x in _ALWAYS_NEEDED)]
    for cause, some in grouped((state.gaps[type], type) for type in types if type in state.gaps).items():
        text = f"not all {and_joined([plural(noun(type)) for type in some])} are in sight"
        yield text if only else cause.prefixed(text)  # The cause may name another project.
    if state.server.trusts_ca:
        yield f"with {TRUST_SETTING}, every certificate that the server's CA signed is an administrator, in no list"
    elif state.server.trusts_ca is None:
        yield f"the server's settings are not in sight: with {TRUST_SETTING}, there are administrators in no list"


def _unknown(people: Sequence[Person], unlisted: Sequence[Person]) -> Iterator[str]:
    for reason, labels in grouped((reason, one.subject) for one in people for reason in one.unknown).items():
        yield f"{series(labels, most=3)}: {reason}"
    for reason, some in grouped((reason, one) for one in unlisted for reason in one.unknown).items():
        yield f"{counted(len(some), 'other')}, not listed, may have access: {reason}"


def _unchecked(report: Report, only: Entity | None) -> Iterator[str]:
    for cause, rules in report.not_checked.items():
        yield f"the audit did not check {', '.join(rules)}" + ("" if only else f": {cause}")

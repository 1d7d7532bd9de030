"""Puts a review together: the people, the audit's findings that its reader may see, and what lxauth could not see."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

from lxauth.access.context import Context
from lxauth.access.logins import token_note
from lxauth.access.notes import new_entitlements_note
from lxauth.access.paths.unlisted import token_path_notes, unlisted_notes
from lxauth.access.verdict import ALLOWED
from lxauth.errors import UnknownName
from lxauth.model.descriptions import noun
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.indirect import path_to_server
from lxauth.questions.audit.report import AUDIT_RULES, EXPIRING_DAYS, Finding, Report, findings_of, run_rules
from lxauth.questions.audit.site import CrossedBoundaries, Site
from lxauth.questions.review.answer import Person, Review
from lxauth.questions.review.people import PersonBuilder
from lxauth.questions.review.reach import with_paths
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, IN_PROJECT, TYPES
from lxauth.text.notes import Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import and_joined, counted, plural, quoted_list

# One project's review has a rule only if its words name nothing but one project, its subjects, or the server.
_RULES_ABOUT_A_PROJECT = (
    *("unrestricted-project", "restriction-reopened", "can-lift-restrictions", "reaches-default-project"),
    *("restrictions-not-enabled", "project-not-viewable", "acts-but-cannot-view", "indirect-access"),
    *("shared-networks", "breaks-restrictions", "boundary"),
)
_RULES_ABOUT_SUBJECTS = ("administrator", "certificate-expiring")
_RULES_ABOUT_THE_SERVER = ("trust-password", "trust-token-pending")
"""Only their high findings are shown. A restricted token's names its other projects."""
_ALWAYS_NEEDED = ("identity", "certificate", "group", "identity_provider_group")
"""The types outside any project that even one project's review must see in full."""
_OLD_SNAPSHOT = "this snapshot has no settings of instances or profiles, and no trust tokens, so paths may be missing"


def review(context: Context, project: str | None = None, boundaries: CrossedBoundaries | None = None) -> Review:
    """Return who can do what in each project, or in the one named, with the audit's findings.

    One project's review names only those who have access there or a path into it, and nothing of any other project.
    """
    state = context.state
    scope = None if project is None else _visible_project(context, project)
    site = Site(context, timedelta(days=EXPIRING_DAYS), boundaries)
    holders = list(map(PersonBuilder(site, scope).person, site.actors))
    everyone = sorted(with_paths(site, scope, holders), key=lambda person: person.subject.casefold())
    if scope:
        people = [person for person in everyone if person.has_access or person.may_be_administrator]
        report = _project_audit(site, scope, {person.subject for person in people})
        report = _with_takeovers(report, people)
        projects = [scope.name]
    else:
        people = everyone
        report = run_rules(site, set())
        projects = sorted({*state.inventory["project"].by_name, *_projects_in_rows(people)})
    listed = {person.subject for person in people}
    unlisted = [person for person in everyone if person.subject not in listed]
    gaps = [*_unseen_gaps(state, scope), *_doubt_gaps(people, unlisted), *_unchecked_rule_gaps(report, scope)]
    return Review(
        server=state.server.name,
        version=state.server.version,
        taken_at=state.read_at,
        project=scope.name if scope else None,
        projects=tuple(projects),
        people=tuple(people),
        findings=report.findings,
        notes=as_notes([*_notes(context, scope, people), *_left_out_notes(context, unlisted)]),
        gaps=as_gaps(gaps),
        model=context.model,
        unchecked_rules=_unchecked_rules(report, scope),
    )


def _visible_project(context: Context, name: str) -> Entity:
    """Return the project with this name. Raise `UnknownName` if there is none, or lxauth cannot see it."""
    target = context.names.project(name)
    if target.unseen:
        raise UnknownName(f"lxauth cannot see project `{name}`, if it exists", target.unseen)
    return target.entity


def _projects_in_rows(people: Sequence[Person]) -> set[str]:
    """Return the projects that the people's rows name. A grant can name a project that is in no list."""
    rows = (row for person in people for row in (*person.rows, *person.withheld))
    return {row.project for row in rows if row.project is not None}


def _project_audit(site: Site, project: Entity, listed: Collection[str]) -> Report:
    """Return the audit with only the findings about this project, or about the `listed` subjects that it names."""
    wanted = (*_RULES_ABOUT_A_PROJECT, *_RULES_ABOUT_SUBJECTS, *_RULES_ABOUT_THE_SERVER)
    report = run_rules(site, {(rule.id, "") for rule in AUDIT_RULES if rule.id not in wanted})
    rules_with_findings = {finding.rule for finding in report.findings}
    return report._replace(findings=tuple(_project_findings(site, project, listed, rules_with_findings)))


def _with_takeovers(report: Report, people: Sequence[Person]) -> Report:
    """Return one project's audit with a finding on those who can take the server from outside that project."""
    reported = {subject for finding in report.findings if finding.severity == "high" for subject in finding.subjects}
    hits = [
        Hit([person.subject], f"{person.takeover.text}, and so read this project")
        for person in people
        if person.takeover and person.subject not in reported
    ]
    return report._replace(findings=(*findings_of(path_to_server, hits), *report.findings))


def _project_findings(
    site: Site, project: Entity, listed: Collection[str], rule_ids: Collection[str]
) -> Iterator[Finding]:
    """Run these rules, and yield their findings without other projects and without subjects that are not listed."""
    place = f"project/{project.name}"
    unlisted = {subject.label for subject in site.context.subjects} - set(listed)

    def is_about_project(hit: Hit) -> bool:
        """Return whether the hit's place, a subject or a cause of it is this project or is in it."""
        if place in (hit.place, *hit.subjects):
            return True
        entities = (site.state.inventory.get(ref) for ref in hit.causes if ref.startswith(("instance:", "project:")))
        return any(entity and entity.owner == project for entity in entities)

    for rule in AUDIT_RULES:
        if rule.id in rule_ids:
            is_about_server = rule.id in _RULES_ABOUT_THE_SERVER and rule.severity == "high"
            shows_all = is_about_server or rule.id in _RULES_ABOUT_SUBJECTS
            hits = (hit for hit in rule.test(site) if shows_all or is_about_project(hit))
            yield from findings_of(rule, hits, unlisted)


def _notes(context: Context, scope: Entity | None, people: Sequence[Person]) -> Iterator[str]:
    """Yield the notes on access that no row shows in full: ways in that are nobody's, IdP groups, and public images."""
    state = context.state
    yield "whoever can use LXD's unix socket on the host (root, and group lxd) is an administrator, and is in no list"
    yield from unlisted_notes(state, scope.name if scope else "")
    yield from token_path_notes(context, scope or SERVER)
    if any(not person.kind and person.has_access for person in people):
        yield (
            "the identity provider decides who is in an IdP group: LXD knows a person's as of their last login, "
            "and nothing of those who have yet to log in"
        )
    yield token_note(state, {person.subject for person in people if person.has_access})
    images = (image for image in state.inventory["image"] if not scope or image.project == scope.name)
    if public := [image for image in images if state.is_public(image)]:
        yield f"anybody can see and download {counted(len(public), 'public image')}, which is in nobody's row"
    if state.predates("config"):
        yield Note(_OLD_SNAPSHOT, NoteKind.OLD_SNAPSHOT)
    yield new_entitlements_note({name for _, name in context.model.guessed})


def _left_out_notes(context: Context, unlisted: Sequence[Person]) -> Iterator[str]:
    """Yield counts of the people whom one project's review does not name, and who still bear on that project."""
    labels = {person.subject for person in unlisted}
    actors = (actor for actor in context.everyone() if actor.subject.label in labels and not actor.power.has_projects)
    on_metrics = [context.authorizer.verdict(actor, Target(SERVER), "can_view_metrics") for actor in actors]
    counts = {
        "cannot log in, and would have access here if they could": sum(bool(person.withheld) for person in unlisted),
        "can read every project's metrics": sum(verdict is ALLOWED for verdict in on_metrics),
    }
    for text, count in counts.items():
        if count:
            yield f"not listed: {counted(count, 'other')} who {text}"


def _unseen_gaps(state: State, scope: Entity | None) -> Iterator[str]:
    """Yield gaps for the types that lxauth cannot see in full, and for unlisted administrators of a trusted CA."""
    types = [type for type in TYPES if type in GRANTABLE and type in state.gaps]
    if scope:
        types = [type for type in types if type in IN_PROJECT or type in _ALWAYS_NEEDED]
    for cause, unseen_types in grouped((state.gaps[type], type) for type in types).items():
        text = f"lxauth cannot see all {and_joined([plural(noun(type)) for type in unseen_types])}"
        yield text if scope else cause.prefixed(text)  # The cause may name another project.
    if state.server.trusts_ca:
        yield f"with {TRUST_SETTING}, every certificate that the server's CA signed is an administrator, in no list"
    elif state.server.trusts_ca is None:
        yield f"lxauth cannot see the server's settings: with {TRUST_SETTING}, some administrators are in no list"


def _doubt_gaps(people: Sequence[Person], unlisted: Sequence[Person]) -> Iterator[str]:
    """Yield each reason why people's access is uncertain, naming those who are listed and counting the others."""
    for reason, labels in _labels_by_doubt(people).items():
        yield f"{quoted_list(labels, most=3)}: {reason}"
    for reason, labels in _labels_by_doubt(unlisted).items():
        yield f"{counted(len(labels), 'other')}, not listed, may have access: {reason}"


def _labels_by_doubt(people: Sequence[Person]) -> dict[str, list[str]]:
    """Return, for each reason why somebody's access is uncertain, the subjects that it applies to."""
    return grouped((reason, person.subject) for person in people for reason in person.unknown)


def _unchecked_rules(report: Report, scope: Entity | None) -> frozenset[str]:
    """Return the rules that lacked their facts, and for one project those whose findings it shows at most in part."""
    left_out = [rule.id for rule in AUDIT_RULES if scope and rule.id not in _RULES_ABOUT_A_PROJECT]
    return frozenset(left_out).union(*report.not_checked.values())


def _unchecked_rule_gaps(report: Report, scope: Entity | None) -> Iterator[str]:
    """Yield gaps for the audit's rules that could not run. One project's review leaves out the cause."""
    for cause, rules in report.not_checked.items():
        text = f"the audit did not check {', '.join(rules)}"
        yield text if scope else f"{text}: {cause}"

"""Runs the rules."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from datetime import timedelta
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.errors import UsageError
from lxauth.questions.audit import administrators, credentials, grants, projects
from lxauth.questions.audit.rule import Facts, Hit, Rule
from lxauth.questions.audit.severity import SEVERITIES
from lxauth.questions.audit.site import Site
from lxauth.state.principals import Power
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE
from lxauth.text.notes import Note, NoteKind, as_notes, hidden
from lxauth.text.spelling import did_you_mean, series

_MODULES = (administrators, projects, grants, credentials)
AUDIT_RULES = sorted(
    (one for module in _MODULES for one in vars(module).values() if isinstance(one, Rule)),
    key=lambda rule: -SEVERITIES.index(rule.severity),
)
Ignored = set[tuple[str, str]]
EXPIRING_DAYS = 30
_MOST_NAMED = 6
_ON_RIGHTS = ("administrator", "can-gain-more", "unrestricted-project", "restriction-reopened", "can-lift-restrictions")
"""The gravest rules that need to know what an identity holds."""


class Finding(NamedTuple):
    rule: str
    severity: str
    message: str
    subjects: tuple[str, ...]
    fix: Note
    """A command (`NoteKind.COMMAND`), or else advice."""
    summary: str
    why: str


class Report(NamedTuple):
    findings: tuple[Finding, ...]
    """The gravest first."""
    not_checked: dict[str, list[str]]
    """The rules that lacked the facts to run, by the cause."""
    notes: tuple[Note, ...]


def parse_ignored(words: Iterable[str]) -> Ignored:
    ignored = {(rule, subject) for rule, _, subject in (word.partition(":") for word in words)}
    ignored = {(one.strip(), subject) for rule, subject in ignored for one in rule.split(",")}
    known = [rule.id for rule in AUDIT_RULES]
    for rule, _ in sorted(ignored):
        if rule not in known:
            raise UsageError(f"no audit rule `{rule}`", did_you_mean(rule, known) or "docs/audit.md lists them")
    return ignored


def audit(context: Context, ignored: Ignored, expiring_days: int) -> Report:
    site, lacking = Site(context, timedelta(days=expiring_days)), _lacking(context.state)
    findings: list[Finding] = []
    not_checked: dict[str, list[str]] = {}
    for rule in (rule for rule in AUDIT_RULES if (rule.id, "") not in ignored):
        if cause := next((lacking[need] for need in rule.needs if lacking[need]), ""):
            not_checked.setdefault(cause, []).append(rule.id)
        else:
            findings += findings_of(rule, rule.test(site), {subject for id, subject in ignored if id == rule.id})
    if cause := _unjudged(context.state):
        not_checked[cause] = [rule.id for rule in AUDIT_RULES if rule.id in _ON_RIGHTS and (rule.id, "") not in ignored]
    note = "LXD does not say who is in which IdP group, so what those give is reported for the IdP group itself"
    notes: list[str] = [note] if any(actor.possible for actor in context.everyone()) else []
    if raw := sorted({entity.type for group in context.state.groups.values() for entity, _ in group.raw_grants}):
        notes.append(Note(f"no rule judges the grants on {series(raw)}, which lxauth does not know", NoteKind.INFERRED))
    not_checked = {cause: rules for cause, rules in not_checked.items() if rules}
    return Report(tuple(findings), not_checked, as_notes(notes, NoteKind.IDP_GROUPS))


def findings_of(rule: Rule, hits: Iterable[Hit], spared: Collection[str] = ()) -> list[Finding]:
    return sorted(filter(None, (_finding(rule, hit, spared) for hit in (_joined(hits) if rule.joins else hits))))


def _unjudged(state: State) -> str:
    labels = sorted(state.label(one) for one in state.identities.values() if one.kind.power is Power.UNKNOWN)
    return f"for {series(labels)}, lxauth does not know what an identity of that type holds" if labels else ""


def _lacking(state: State) -> dict[Facts, str]:
    """Why each kind of fact is not in sight. Empty where it is."""
    is_unseen = any(state.settings(project.name) is None for project in state.inventory["project"])
    unseen = hidden("projects' settings", "server can_view_projects") if is_unseen else ""
    cut = next(filter(None, map(state.cut_of, sorted(GRANTABLE))), "")
    return {
        "identities": next(iter(state.access_gaps), ""),
        "server settings": hidden("the server's settings", "server can_edit") if state.server.settings is None else "",
        "project settings": state.gaps.get("project") or unseen,
        "entities": state.gaps.get("instance") or state.gaps.get("profile") or cut,
    }


def _joined(hits: Iterable[Hit]) -> list[Hit]:
    subjects: dict[Hit, list[str]] = {}
    for hit in hits:
        subjects.setdefault(hit._replace(subjects=()), []).extend(hit.subjects)
    return [hit._replace(subjects=labels) for hit, labels in subjects.items()]


def _finding(rule: Rule, hit: Hit, spared: Collection[str]) -> Finding | None:
    def is_spared(label: str) -> bool:
        return label in spared or label.partition("/")[2] in spared

    subjects = tuple(sorted(label for label in hit.subjects if not is_spared(label)))
    if (hit.subjects and not subjects) or (hit.place and is_spared(hit.place)):
        return None
    more = f" and {len(subjects) - _MOST_NAMED:,} more" if len(subjects) > _MOST_NAMED else ""
    summary = f"{', '.join(subjects[:_MOST_NAMED])}{more} {hit.text}".strip()
    fix = Note(hit.command, NoteKind.COMMAND) if hit.command else Note(hit.advice or rule.advice)
    return Finding(rule.id, rule.severity, f"{summary}. {rule.why}", subjects, fix, summary, rule.why)

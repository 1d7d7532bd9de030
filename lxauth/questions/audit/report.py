"""Runs the audit's rules, and turns their hits into findings."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

from lxauth.access.context import Context
from lxauth.access.paths.host import unknown_folders_gap
from lxauth.errors import UsageError
from lxauth.questions.audit import administrators, credentials, grants, indirect, projects
from lxauth.questions.audit.hit import Hit
from lxauth.questions.audit.rule import Facts, Rule
from lxauth.questions.audit.severity import SEVERITIES
from lxauth.questions.audit.site import CrossedBoundaries, Site
from lxauth.state.principals import RightsSource
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE
from lxauth.text.notes import Note, NoteKind, as_notes, hidden_from_lxauth
from lxauth.text.spelling import did_you_mean, quoted_list

if TYPE_CHECKING:
    from lxauth.questions.audit.census import Census

_RULE_MODULES = (administrators, projects, indirect, grants, credentials)
AUDIT_RULES = sorted(
    (member for module in _RULE_MODULES for member in vars(module).values() if isinstance(member, Rule)),
    key=lambda rule: -SEVERITIES.index(rule.severity),
)
"""Every rule, the gravest first."""
Ignored = set[tuple[str, str]]
"""Pairs of a rule's ID and a subject that it is not to report. With "" for the subject, the rule is skipped."""
EXPIRING_DAYS = 30
_MOST_NAMED = 6
"""The most subjects that a finding's message names."""
_ON_RIGHTS = (
    *("administrator", "can-gain-more", "unrestricted-project", "restriction-reopened", "can-lift-restrictions"),
    "indirect-access",
)
"""The gravest rules that need to know what an identity holds."""


class Finding(NamedTuple):
    """One problem that a rule reports."""

    rule: str
    severity: str
    message: str
    """The summary, followed by why it matters."""
    subjects: tuple[str, ...]
    fix: Note
    """A command (`NoteKind.COMMAND`), or else advice."""
    summary: str
    why: str
    project: str = ""
    """The project that it is about. Empty if it is about the server, a group or a credential."""
    text: str = ""
    """The summary without the subjects' names."""
    stand_in: str = ""
    """With no subjects, what an acceptance names in their place: `tls/NAME` for a token, and nothing for the server."""
    file: str = ""
    line: int = 0
    """With `file`, the place of the boundary that it is about."""

    def about(self, subjects: Sequence[str]) -> Finding:
        """Return the finding for only these of its subjects. One that has none stays as it is."""
        if not self.subjects or tuple(subjects) == self.subjects:
            return self
        summary = _summary(subjects, self.text)
        return self._replace(subjects=tuple(subjects), summary=summary, message=f"{summary}. {self.why}")


class AcceptedFinding(NamedTuple):
    """A finding for one subject, with the entry of a policy that accepts it."""

    finding: Finding
    reason: str
    until: str
    """The last day or the time, as it is written."""
    end: datetime
    file: str
    line: int


class Report(NamedTuple):
    """The answer of `audit`."""

    findings: tuple[Finding, ...]
    """The findings, the gravest first."""
    not_checked: dict[str, list[str]]
    """The rules that lacked the facts to run, by the cause."""
    notes: tuple[Note, ...]
    accepted: tuple[AcceptedFinding, ...] | None = None
    """The findings that a policy accepts, which are not among the others. None if no policy was given."""
    warnings: tuple[Note, ...] = ()
    """What is amiss in the policy, such as an entry that matches nothing or whose `until` has passed."""
    rules: tuple[Rule, ...] = ()
    """The rules that were to be checked."""
    census: Census | None = None


def parse_ignored(words: Iterable[str]) -> Ignored:
    """Parse the values of `--ignore`, each `RULE[,RULE...][:SUBJECT]`. Raise a usage error for an unknown rule."""
    ignored: Ignored = set()
    for word in words:
        rules, _, subject = word.partition(":")
        ignored.update((rule.strip(), subject) for rule in rules.split(","))
    for rule, _ in sorted(ignored):
        require_rule(rule)
    return ignored


def require_rule(id: str) -> None:
    """Raise a usage error unless the audit has a rule with this ID."""
    known = [rule.id for rule in AUDIT_RULES]
    if id not in known:
        raise UsageError(f"no audit rule `{id}`", did_you_mean(id, known) or "docs/reference/audit.md lists them")


def audit(
    context: Context, ignored: Ignored, expiring_days: int, boundaries: CrossedBoundaries | None = None
) -> Report:
    """Audit a server, with certificates that end within `expiring_days` counted as expiring."""
    return run_rules(Site(context, timedelta(days=expiring_days), boundaries), ignored)


def run_rules(site: Site, ignored: Ignored) -> Report:
    """Run each rule that is not ignored, and report its findings, or that lxauth cannot see enough to check it."""
    context = site.context
    rules = [rule for rule in AUDIT_RULES if (rule.id, "") not in ignored]
    if site.boundaries is None:
        rules = [rule for rule in rules if rule is not indirect.boundary]
    why_unseen = _unseen_facts(context.state, {need for rule in rules for need in rule.needs})
    findings: list[Finding] = []
    not_checked: dict[str, list[str]] = {}
    for rule in rules:
        unseen = [need for need in rule.needs if why_unseen[need]]
        if unseen:
            not_checked.setdefault(why_unseen[unseen[0]], []).append(rule.id)
        if unseen in ([], ["configs"]):  # What is found in only some of the configs is true all the same.
            spared = {subject for rule_id, subject in ignored if rule_id == rule.id}
            findings += findings_of(rule, rule.test(site), spared)
    cause = _unknown_types_text(context.state)
    rules_on_rights = [rule.id for rule in rules if rule.id in _ON_RIGHTS]
    if cause and rules_on_rights:
        not_checked[cause] = rules_on_rights
    if site.boundaries and indirect.boundary in rules:
        for gap in site.boundaries.gaps:
            not_checked.setdefault(gap, []).append(indirect.boundary.id)
    not_checked = {cause: list(dict.fromkeys(ids)) for cause, ids in not_checked.items()}
    return Report(tuple(findings), not_checked, as_notes(_notes(context)), rules=tuple(rules))


def _unseen_facts(state: State, needed: Collection[Facts]) -> dict[Facts, str]:
    """Return, for each kind of fact that rules need, why lxauth cannot see it in full, or "" if it can."""
    # A gap in these shows only once they are read.
    unknown_folders = unknown_folders_gap(state) if "configs" in needed else ""
    if "trust tokens" in needed:
        state.trust_tokens()
    has_unseen_settings = any(state.settings(project.name) is None for project in state.inventory["project"])
    unseen_settings = (
        hidden_from_lxauth("projects' settings", "server can_view_projects") if has_unseen_settings else ""
    )
    cut_list = next(filter(None, map(state.list_cap_gap, sorted(GRANTABLE))), "")
    return {
        "identities": next(iter(state.access_gaps), ""),
        "server settings": hidden_from_lxauth("the server's settings", "server can_edit")
        if state.server.settings is None
        else "",
        "project settings": state.gaps.get("project") or unseen_settings,
        "entities": state.gaps.get("instance") or state.gaps.get("profile") or cut_list,
        "configs": _gap_unless_old(state, "config") or unknown_folders,
        "trust tokens": _gap_unless_old(state, "trust_token"),
    }


def _gap_unless_old(state: State, key: str) -> str:
    """Return one of the state's gaps, or "" if it is only that a snapshot is old. That gets only a note."""
    return "" if state.predates(key) else state.gaps.get(key, "")


def _unknown_types_text(state: State) -> str:
    """Return a sentence that names the identities whose type lxauth does not know, or "" if there are none."""
    unknown = (identity for identity in state.identities.values() if identity.kind.power is RightsSource.UNKNOWN)
    labels = sorted(map(state.label, unknown))
    return f"for {quoted_list(labels)}, lxauth does not know what an identity of that type holds" if labels else ""


def _notes(context: Context) -> Iterator[Note]:
    """Yield the notes on the audit's limits: IdP groups whose members are unknown, and facts that lxauth lacks."""
    if context.state.predates("config"):
        text = (
            "this snapshot has no settings of instances or profiles, trust tokens or trust password, so the rules on "
            "those found nothing; take a new one"
        )
        yield Note(text, NoteKind.OLD_SNAPSHOT)
    if any(actor.possible for actor in context.everyone()):
        text = "LXD does not say who is in which IdP group, so what those give is reported for the IdP group itself"
        yield Note(text, NoteKind.IDP_GROUPS)
    raw_types = sorted({entity.type for group in context.state.groups.values() for entity, _ in group.raw_grants})
    if raw_types:
        yield Note(
            f"no rule checks the grants on {quoted_list(raw_types)}, which lxauth does not know", NoteKind.INFERRED
        )


def findings_of(rule: Rule, hits: Iterable[Hit], spared: Collection[str] = ()) -> list[Finding]:
    """Turn a rule's hits into sorted findings, leaving out the `spared` subjects, projects and groups."""
    if rule.joins:
        hits = _join_subjects(hits)
    findings = (_finding(rule, hit, spared) for hit in hits)
    return sorted(filter(None, findings))


def _join_subjects(hits: Iterable[Hit]) -> list[Hit]:
    """Merge the hits that differ only in their subjects."""
    subjects: dict[Hit, list[str]] = {}
    for hit in hits:
        subjects.setdefault(hit._replace(subjects=()), []).extend(hit.subjects)
    return [hit._replace(subjects=labels) for hit, labels in subjects.items()]


def _finding(rule: Rule, hit: Hit, spared: Collection[str]) -> Finding | None:
    """Return the finding for one hit without its spared subjects, or None if all of them, or its place, are spared."""

    def is_spared(label: str) -> bool:
        """Return whether `--ignore` names this subject, with or without its `TYPE/` prefix."""
        return label in spared or label.partition("/")[2] in spared

    subjects = tuple(sorted(label for label in hit.subjects if not (spared and is_spared(label))))
    if (hit.subjects and not subjects) or (hit.place and is_spared(hit.place)):
        return None
    summary = _summary(subjects, hit.text)
    fix = Note(hit.command, NoteKind.COMMAND) if hit.command else Note(hit.advice or rule.advice)
    finding = Finding(rule.id, rule.severity, f"{summary}. {rule.why}", subjects, fix, summary, rule.why)
    stand_in = "" if subjects else hit.place
    return finding._replace(project=hit.scope, text=hit.text, stand_in=stand_in, file=hit.file, line=hit.line)


def _summary(subjects: Sequence[str], text: str) -> str:
    """Return the sentence that has the first few subjects, and then the text."""
    named = ", ".join(subjects[:_MOST_NAMED])
    if len(subjects) > _MOST_NAMED:
        named += f" and {len(subjects) - _MOST_NAMED:,} more"
    return f"{named} {text}".strip()

"""Sets apart the findings that a policy accepts. An entry covers one rule, one subject and one project, for a time.

A plan calls `set_apart(context, policy.accepted, preview.risks)`, with the context after its changes. It keeps
`standing` as its risks, so that `--fail-on` sees no others, shows `accepted` and `expired`, and raises `problems`.
`unmatched` is for the audit alone, since a plan has only the findings that it adds.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.errors import UsageError
from lxauth.policy.contents import Acceptance, PolicyProblem
from lxauth.questions.audit.report import AcceptedFinding, Finding, require_rule
from lxauth.state.inventory import grouped
from lxauth.text.notes import Note, NoteKind, as_notes
from lxauth.text.spelling import quoted_list

_Case = tuple[str, str, str]
"""A rule, a subject and a project. The last two are empty where a finding has none."""


class SetApart(NamedTuple):
    """Findings split into those that count and those that a policy accepts, with what is amiss in its entries."""

    standing: tuple[Finding, ...]
    """The findings that count, in their order. One that was shared with an accepted subject has the others alone."""
    accepted: tuple[AcceptedFinding, ...]
    expired: tuple[Note, ...]
    """A warning for each entry that would cover a finding if its `until` had not passed."""
    unmatched: tuple[Note, ...]
    """A warning for each entry that matches no finding."""
    problems: tuple[PolicyProblem, ...]
    """An error for each entry whose rule does not exist, with its file and line."""


def set_apart(
    context: Context, entries: Sequence[Acceptance], findings: Iterable[Finding], unchecked: Collection[str] = ()
) -> SetApart:
    """Split findings into those that count and those that the entries accept at the context's time.

    An entry for one of the `unchecked` rules is not said to match nothing, since nobody knows.
    """
    cases = {entry: _case_of(context, entry) for entry in entries}
    # Of two entries for one case, the one that lasts longer comes last, and wins.
    current = {cases[entry]: entry for entry in sorted(entries, key=lambda entry: entry.end) if entry.end > context.now}
    standing = []
    accepted = []
    found: set[_Case] = set()
    rules = {entry.rule for entry in entries}
    for finding in findings:
        if finding.rule not in rules:
            standing.append(finding)
            continue
        others = []
        for subject in finding.subjects or [finding.stand_in]:
            case = (finding.rule, subject, finding.project)
            found.add(case)
            if entry := current.get(case):
                own = finding.about([subject])
                accepted.append(AcceptedFinding(own, entry.reason, entry.until, entry.end, *entry.place))
            else:
                others.append(subject)
        if others:
            standing.append(finding.about(others))

    projects = grouped(((rule, subject), project) for rule, subject, project in sorted(found))
    expired = []
    unmatched = []
    for entry, case in cases.items():
        if case in found and case not in current:
            expired.append(f"{entry.place}: {_entry_words(entry)} was accepted until {entry.until}, and counts again")
        elif case not in found and entry.rule not in unchecked:
            hint = _scope_hint(projects.get(case[:2], []))
            unmatched.append(f"{entry.place}: the accepted {_entry_words(entry)} matches no finding{hint}")
    return SetApart(
        tuple(standing),
        tuple(accepted),
        as_notes(expired),
        as_notes(unmatched, NoteKind.NOT_FOUND),
        rule_problems(entries),
    )


def _case_of(context: Context, entry: Acceptance) -> _Case:
    """Return what an entry covers, with its subject as findings spell it."""
    project = project_of(entry)
    if entry.subject is None:  # The finding is about the project itself, or else about the server.
        return entry.rule, f"project/{project}" if project else "", project
    if entry.subject == "server":
        return entry.rule, "", project
    return entry.rule, _label_of(context, entry.subject), project


def project_of(entry: Acceptance) -> str:
    """Return the project that an entry is for: its `project`, or a subject such as `project/web`. Else ""."""
    kind, _, name = (entry.subject or "").partition("/")
    return entry.project or (name if kind == "project" else "")


def _label_of(context: Context, name: str) -> str:
    """Return the label of the one subject that has this exact name. Any other name stays, as it may be a token's."""
    if name == "me" or name.startswith("project/"):
        return name
    try:
        return context.subjects.exact.resolve(name).label
    except UsageError:
        return name


def _entry_words(entry: Acceptance) -> str:
    """Return what an entry is about, such as `unrestricted-project for tls/ci in project web`."""
    subject = f" for {entry.subject}" if entry.subject else ""
    project = f" in project {entry.project}" if entry.project else ""
    return f"{entry.rule}{subject}{project}"


def _scope_hint(projects: Sequence[str]) -> str:
    """Return the hint for an entry whose rule and subject have findings in these projects, of which "" is none."""
    if named := list(filter(None, projects)):
        return f"; there is one with `project` {quoted_list(named, 'or')}"
    return "; there is one with no `project`" if projects else ""


def rule_problems(entries: Iterable[Acceptance]) -> tuple[PolicyProblem, ...]:
    """Return a problem for each entry whose rule does not exist."""
    problems = []
    for entry in entries:
        try:
            require_rule(entry.rule)
        except UsageError as error:
            problems.append(PolicyProblem(entry.place, str(error)))
    return tuple(problems)

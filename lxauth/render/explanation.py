"""The answer of `why`: the verdict first, then the tree, then what would help."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.routes import Route, group_label, route_text, step_text
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.model.callers import OWN_RELATIONS
from lxauth.questions.tree.branch import Branch
from lxauth.questions.why.explanation import Assessment, Explanation, Hindrance, LineFinding
from lxauth.render.decisions import HEADER, decision_record, decision_row
from lxauth.render.fixes import fix_lines, fix_record
from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.routes import route_record
from lxauth.render.terminal import VERDICT_STYLES, Line, wrapped, wrapped_prose
from lxauth.render.tree import tree_lines
from lxauth.text.notes import NoteKind
from lxauth.text.shapes import Record
from lxauth.text.spelling import counted, numbered

_KINDS = {DENIED: "unmet", UNKNOWN: "doubtful", ALLOWED: "met"}
_MOST_NEEDS = 12
_MOST_LINES = 30
_MOST_SOURCES = 2


def explanation_view(explanation: Explanation, details: bool = False, policy: bool = False) -> View:
    return View(
        lambda: _record(explanation),
        (*HEADER, "KIND", "DETAIL"),
        lambda: _rows(explanation),
        lambda output: _lines(output, explanation, details, policy),
        tree=lambda: _tree(explanation, details=True),
    )


def _record(explanation: Explanation) -> Record:
    record = decision_record(explanation.decision)
    return record | {
        "routes": [route_record(route) for route in explanation.routes],
        "fixes": list(map(fix_record, explanation.fixes)),
        "needs": [
            {
                "verdict": str(finding.verdict),
                "entity": entity_record(finding.requirement.target.entity),
                "entitlement": finding.requirement.entitlement,
                "error": finding.requirement.symptom or None,
                "routes": [route_record(route) for route in finding.routes],
                "possible_routes": [route_record(route) for route in finding.possible_routes],
            }
            for finding in explanation.findings
        ],
        "obstacles": list(map(_hindrance_record, explanation.hindrances)),
        "near_misses": list(explanation.near_misses),
        "advice": list(explanation.advice),
    }


def _hindrance_record(hindrance: Hindrance) -> Record:
    setting = hindrance.obstacle.setting
    return {
        "verdict": str(hindrance.verdict),
        "message": hindrance.text,
        "project": setting.project if setting else None,
        "setting": setting.key if setting else None,
    }


def _rows(explanation: Explanation) -> list[list[str]]:
    details = [("route", route_text(route)) for route in explanation.routes]
    commands = explanation.decision.commands if explanation.lines else ()
    details += [("command", f"line {command.line}: {command.verdict}: {command.command}") for command in commands]
    details += [("obstacle", hindrance.text) for hindrance in explanation.hindrances]
    details += [("near-miss", text) for text in explanation.near_misses]
    details += [("fix", " && ".join(fix.commands)) for fix in explanation.fixes]
    details += [("advice", text) for text in explanation.advice]
    return [[*decision_row(explanation.decision), *detail] for detail in details or [("", "")]]


def _headline(explanation: Explanation) -> str:
    decision = explanation.decision
    verdict, subject, entity, entitlement = decision.verdict, decision.subject, decision.entity, decision.entitlement
    verb = {ALLOWED: "can", DENIED: "cannot", UNKNOWN: "may or may not be able to"}[verdict]
    if explanation.lines:
        return f"{subject} {verb} run {_share(explanation)} in {explanation.command}"
    if explanation.command:
        return f"{subject} {verb} run `{explanation.command}`"
    if explanation.is_task:
        is_verb = entity.type == "instance" and "-" not in entitlement
        return f"{subject} {verb} {entitlement if is_verb else f'do task {entitlement} on'} {entity}"
    return f"{subject} {'lacks ' if verdict is DENIED else ''}{entitlement} on {entity}"


def _share(explanation: Explanation) -> str:
    """Return how many of a script's commands have its verdict, such as `2 of the 5 lxc commands`."""
    total = len(explanation.lines)
    alike = sum(finding.verdict is explanation.decision.verdict for finding in explanation.lines)
    if total == 1:
        return "the one lxc command"
    if explanation or not alike:  # None is alike where only a bearer's token is in doubt.
        return f"the {total:,} lxc commands"
    return f"{alike:,} of the {total:,} lxc commands"


def _hang_lines(root: Branch, findings: Sequence[LineFinding], details: bool) -> None:
    """Without `details`, the commands that are allowed share one line."""
    stopped = [one for verdict in (DENIED, UNKNOWN) for one in findings if one.verdict is verdict]
    allowed = [one for one in findings if one.verdict is ALLOWED]
    shown = [*stopped, *allowed] if details else stopped[:_MOST_LINES]
    width = max((len(str(one.line)) for one in shown), default=0)
    for finding in shown:
        label = f"line {finding.line:<{width}}  {finding.command}".rstrip()
        root.add(Branch(_KINDS[finding.verdict], label, "; ".join(finding.causes)))
    if details:
        return
    if more := len(stopped) - len(shown):
        root.add(Branch("implied", f"and {counted(more, 'more command')}; `--details` has them all"))
    if lines := sorted({one.line for one in allowed}):
        is_shared = not {one.line for one in stopped}.isdisjoint(lines)
        root.add(Branch("met", f"{'the other commands on ' * is_shared}{numbered('line', lines)}"))


def _tree(explanation: Explanation, details: bool) -> Branch:
    """What failed comes first. Without `details`, a need that is met takes one line."""
    decision, findings = explanation.decision, explanation.findings
    root = Branch("subject", f"{decision.verdict}: {_headline(explanation)}")
    if explanation.lines:
        _hang_lines(root, explanation.lines, details)
    elif len(findings) == 1 and not explanation.is_task:
        _hang_routes(root, explanation, findings[0], details)
        _hang_near_misses(root, explanation)
    else:
        shown = sorted(findings, key=lambda finding: list(_KINDS).index(finding.verdict))[:_MOST_NEEDS]
        for verdict, kind in _KINDS.items():
            for hindrance in (one for one in explanation.hindrances if one.verdict is verdict):
                root.add(Branch(kind, hindrance.text))
            for finding in (one for one in shown if one.verdict is verdict):
                _hang_need(root, explanation, finding, details)
        if more := len(findings) - len(shown):
            root.add(Branch("implied", f"and {counted(more, 'more need')}; `-f json` has them all"))
        _hang_near_misses(root, explanation)
    if decision and not root.branches and not decision.notes:
        root.add(Branch("relation", "unrestricted: may do everything" if findings else "this needs no grant"))
    return root


def _hang_near_misses(root: Branch, explanation: Explanation) -> None:
    for text in explanation.near_misses:
        root.add(Branch("near-miss", f"near miss: {text}" if text.kind is NoteKind.NEAR_GRANT else text, faint=True))


def _hang_need(root: Branch, explanation: Explanation, finding: Assessment, details: bool) -> None:
    need = finding.requirement
    branch = root.add(Branch(_KINDS[finding.verdict], finding.text))
    if finding.verdict is not ALLOWED and need.symptom:
        branch.remark = f"without it: {need.symptom}"
    if finding.verdict is not ALLOWED or details:
        _hang_routes(branch, explanation, finding, details)
    else:
        sources = list(dict.fromkeys(map(_source, finding.routes)))
        more = [f"{len(sources) - _MOST_SOURCES} more"] if sources[_MOST_SOURCES:] else []
        branch.remark = ", ".join([*sources[:_MOST_SOURCES], *more])


def _source(route: Route) -> str:
    groups = [f"group {one.name}" if one.type == "group" else f"IdP group {one.name}" for one in route.through]
    return f"from {' via '.join(reversed(groups))}" if groups else step_text(route.steps[0])


def _hang_routes(root: Branch, explanation: Explanation, finding: Assessment, details: bool) -> None:
    faint = finding.verdict is not ALLOWED
    if finding.routes and finding.verdict is DENIED:
        root = root.add(Branch("implied", "it would hold this, but for the reason in the note", faint=True))
    for route in finding.routes or finding.possible_routes:
        branch = root
        for group in route.through:
            source = explanation.idp_source if finding.routes else "only if in it"
            is_subject = group_label(group) == explanation.decision.subject
            if group.type == "group":
                branch = branch.add(Branch("group", f"group {group.name}", faint=faint))
            else:
                label = f"IdP group {group.name}" if is_subject else f"IdP group {group.name} ({source})"
                branch = branch.add(Branch("idp-group", label, faint=faint))
        branch = branch.add(
            Branch("relation", step_text(route.steps[0]), str(route.stored) if details else "", faint=faint)
        )
        implied = [
            step.relation
            for step in route.steps[1:]
            if step.relation not in (route.steps[0].relation, *OWN_RELATIONS) or step is route.steps[-1]
        ]
        if implied and route.steps[0].relation not in OWN_RELATIONS:
            branch.add(Branch("implied", f"implies {', then '.join(implied)}"))


def _lines(output: Output, explanation: Explanation, details: bool, policy: bool) -> Iterator[Line]:
    word, width = str(explanation.decision.verdict), output.terminal.width
    first, *more = wrapped(_headline(explanation), width and width - len(word) - 2)
    yield [(word, VERDICT_STYLES[word]), (f"  {first}", "")]
    yield from (" " * (len(word) + 2) + line for line in more)
    yield from list(tree_lines(output.terminal, _tree(explanation, details), ""))[1:]
    if explanation.advice:
        yield ""
        yield [("What would help", "bold")]
    for advice in explanation.advice:
        first, *more = wrapped_prose(advice, width and width - 4)
        yield from (f"  {first}", *(f"    {line}" for line in more))
    yield from fix_lines(output, explanation.fixes, policy)


def reason(explanation: Explanation) -> str:
    """One line on why the verdict is what it is."""
    if explanation.routes:
        return "through " + "; ".join(dict.fromkeys(map(route_text, explanation.routes[:3])))
    notes = [note for note in explanation.decision.notes if note.kind is not NoteKind.LAST_LOGIN]
    return "; ".join([*notes, *explanation.near_misses[:2]]) or ("unrestricted" if explanation else "no grant gives it")

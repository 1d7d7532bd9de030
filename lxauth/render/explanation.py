"""Shows the answer of `why`: the verdict first, then a tree of the reasons, then what would help."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.access.routes import Route, group_label, route_text, step_text
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.model.callers import OWN_RELATIONS
from lxauth.questions.tree.branch import Branch
from lxauth.render.decisions import DECISION_HEADER, decision_record, decision_row
from lxauth.render.fixes import fix_lines, fix_record
from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.routes import route_record
from lxauth.render.terminal import VERDICT_STYLES, Line
from lxauth.render.tree import descendant_lines
from lxauth.render.wrapping import narrowed, with_hanging_indent, wrapped, wrapped_prose
from lxauth.text.notes import NoteKind
from lxauth.text.records import Record
from lxauth.text.spelling import counted, numbered

if TYPE_CHECKING:
    from lxauth.questions.why.explanation import Assessment, Explanation, JudgedObstacle, LineFinding

_BRANCH_KINDS = {DENIED: "unmet", UNKNOWN: "doubtful", ALLOWED: "met"}
"""The kind of branch that shows each verdict, in the order in which the tree has them."""
_VERBS = {ALLOWED: "can", DENIED: "cannot", UNKNOWN: "may or may not be able to"}
_MOST_NEEDS = 12
_MOST_COMMANDS = 30
_MOST_SOURCES = 2


def explanation_view(explanation: Explanation, details: bool = False, policy: bool = False) -> View:
    """Return the view of `why`. `details` shows every route in full, and `policy` shows the fixes as policy YAML."""
    return View(
        data=lambda: explanation_record(explanation),
        header=(*DECISION_HEADER, "KIND", "DETAIL"),
        rows=lambda: _rows(explanation),
        lines=lambda output: explanation_lines(output, explanation, details, policy),
        tree=lambda: _tree(explanation, details=True),
    )


def short_reason(explanation: Explanation) -> str:
    """Return one line on why the verdict is what it is: its first routes, or else its notes and first near misses."""
    if explanation.routes:
        route_texts = dict.fromkeys(map(route_text, explanation.routes[:3]))
        return "through " + "; ".join(route_texts)
    notes = [note for note in explanation.decision.notes if note.kind is not NoteKind.LAST_LOGIN]
    if text := "; ".join([*notes, *explanation.near_misses[:2]]):
        return text
    return "unrestricted" if explanation.decision.verdict is ALLOWED else "no grant gives it"


# JSON and CSV


def explanation_record(explanation: Explanation) -> Record:
    """Return an explanation as JSON: the keys of `check`, with routes, fixes, needs, obstacles and advice."""
    return decision_record(explanation.decision) | {
        "routes": [route_record(route) for route in explanation.routes],
        "fixes": [fix_record(fix) for fix in explanation.fixes],
        "needs": [_need_record(need) for need in explanation.findings],
        "obstacles": [_obstacle_record(obstacle) for obstacle in explanation.obstacles],
        "near_misses": list(explanation.near_misses),
        "advice": list(explanation.advice),
    }


def _need_record(need: Assessment) -> Record:
    """Return one needed entitlement as JSON, with its verdict, its routes, and the error that its lack causes."""
    return {
        "verdict": str(need.verdict),
        "entity": entity_record(need.requirement.target.entity),
        "entitlement": need.requirement.entitlement,
        "error": need.requirement.symptom or None,
        "routes": [route_record(route) for route in need.routes],
        "possible_routes": [route_record(route) for route in need.possible_routes],
    }


def _obstacle_record(judged: JudgedObstacle) -> Record:
    """Return an obstacle as JSON, with its verdict, and the project's setting that causes it, if one does."""
    setting = judged.obstacle.setting
    return {
        "verdict": str(judged.verdict),
        "message": judged.text,
        "project": setting.project if setting else None,
        "setting": setting.key if setting else None,
    }


def _rows(explanation: Explanation) -> list[list[str]]:
    """Return a CSV row for each route, command, obstacle, near miss, fix and piece of advice, or else one bare row.

    Every row starts with the decision's own columns.
    """
    details = [("route", route_text(route)) for route in explanation.routes]
    if explanation.lines:
        for command in explanation.decision.commands:
            details.append(("command", f"line {command.line}: {command.verdict}: {command.command}"))
    details += [("obstacle", obstacle.text) for obstacle in explanation.obstacles]
    details += [("near-miss", text) for text in explanation.near_misses]
    details += [("fix", " && ".join(fix.commands)) for fix in explanation.fixes]
    details += [("advice", text) for text in explanation.advice]
    if not details:
        details.append(("", ""))
    return [[*decision_row(explanation.decision), kind, text] for kind, text in details]


# Text for people


def explanation_lines(
    output: Output, explanation: Explanation, details: bool = False, policy: bool = False
) -> Iterator[Line]:
    """Yield an explanation for people: the verdict and its headline, the tree of reasons, the advice, and the fixes."""
    width = output.terminal.width
    verdict = str(explanation.decision.verdict)
    indent = len(verdict) + 2
    first_line, *later_lines = wrapped(_headline(explanation), narrowed(width, indent))
    yield [(verdict, VERDICT_STYLES[verdict]), (f"  {first_line}", "")]
    for line in later_lines:
        yield " " * indent + line
    yield from descendant_lines(output.terminal, _tree(explanation, details))
    if explanation.advice:
        yield ""
        yield [("What would help", "bold")]
    for advice in explanation.advice:
        yield from with_hanging_indent(wrapped_prose(advice, narrowed(width, 4)), 2)
    yield from fix_lines(output, explanation.fixes, policy)


def _headline(explanation: Explanation) -> str:
    """Return the sentence that says what the subject can or cannot do, such as `oidc/ana can exec instance c1`."""
    decision = explanation.decision
    subject, entity, entitlement = decision.subject, decision.entity, decision.entitlement
    verb = _VERBS[decision.verdict]
    if explanation.lines:
        return f"{subject} {verb} run {_command_count_text(explanation)} in {explanation.command}"
    if explanation.command:
        return f"{subject} {verb} run `{explanation.command}`"
    if explanation.is_task:
        task_reads_as_verb = entity.type == "instance" and "-" not in entitlement
        if task_reads_as_verb:
            return f"{subject} {verb} {entitlement} {entity}"
        return f"{subject} {verb} do task {entitlement} on {entity}"
    if decision.verdict is DENIED:
        return f"{subject} lacks {entitlement} on {entity}"
    if decision.verdict is UNKNOWN:
        return f"{subject} may or may not have {entitlement} on {entity}"
    return f"{subject} has {entitlement} on {entity}"


def _command_count_text(explanation: Explanation) -> str:
    """Return how many of a script's commands have the script's verdict, such as `2 of the 5 lxc commands`."""
    verdict = explanation.decision.verdict
    total = len(explanation.lines)
    if total == 1:
        return "the one lxc command"
    matching = sum(command.verdict is verdict for command in explanation.lines)
    if verdict is ALLOWED or not matching:  # None matches where only a bearer's token is in doubt.
        return f"the {total:,} lxc commands"
    return f"{matching:,} of the {total:,} lxc commands"


# The tree of reasons


def _tree(explanation: Explanation, details: bool) -> Branch:
    """Build the tree of reasons for the verdict, with what failed first. Without `details`, what passed is brief."""
    decision, needs = explanation.decision, explanation.findings
    root = Branch("subject", f"{decision.verdict}: {_headline(explanation)}")
    if explanation.lines:
        _add_commands(root, explanation.lines, details)
    elif len(needs) == 1 and not explanation.is_task:
        _add_routes(root, explanation, needs[0], details)
        _add_near_misses(root, explanation)
    else:
        _add_obstacles_and_needs(root, explanation, details)
        _add_near_misses(root, explanation)
    if decision.verdict is ALLOWED and not root.branches and not decision.notes:
        root.add(Branch("relation", "unrestricted: may do everything" if needs else "this needs no grant"))
    return root


def _add_commands(root: Branch, commands: Sequence[LineFinding], details: bool) -> None:
    """Add a branch for each command of a script, denied ones first. Without `details`, the allowed ones share one."""
    stopped = [command for command in commands if command.verdict is DENIED]
    stopped += [command for command in commands if command.verdict is UNKNOWN]
    allowed = [command for command in commands if command.verdict is ALLOWED]
    shown = [*stopped, *allowed] if details else stopped[:_MOST_COMMANDS]
    number_width = max((len(str(command.line)) for command in shown), default=0)
    for command in shown:
        label = f"line {command.line:<{number_width}}  {command.command}".rstrip()
        root.add(Branch(_BRANCH_KINDS[command.verdict], label, "; ".join(command.causes)))
    if details:
        return
    if left_out := len(stopped) - len(shown):
        root.add(Branch("implied", f"and {counted(left_out, 'more command')}; `--details` has them all"))
    if allowed_lines := {command.line for command in allowed}:
        label = numbered("line", sorted(allowed_lines))
        if any(command.line in allowed_lines for command in stopped):
            label = f"the other commands on {label}"
        root.add(Branch("met", label))


def _add_obstacles_and_needs(root: Branch, explanation: Explanation, details: bool) -> None:
    """Add a branch for each obstacle and for the first needed entitlements: denied, then unknown, then allowed."""
    order = list(_BRANCH_KINDS)
    needs = sorted(explanation.findings, key=lambda need: order.index(need.verdict))
    shown_needs = needs[:_MOST_NEEDS]
    for verdict, kind in _BRANCH_KINDS.items():
        for obstacle in explanation.obstacles:
            if obstacle.verdict is verdict:
                root.add(Branch(kind, obstacle.text))
        for need in shown_needs:
            if need.verdict is verdict:
                _add_need(root, explanation, need, details)
    if left_out := len(needs) - len(shown_needs):
        root.add(Branch("implied", f"and {counted(left_out, 'more need')}; `-f json` has them all"))


def _add_near_misses(root: Branch, explanation: Explanation) -> None:
    """Add a faint branch for each near miss: something that the subject has, and that might seem to be enough."""
    for note in explanation.near_misses:
        label = f"near miss: {note}" if note.kind is NoteKind.NEAR_GRANT else note
        root.add(Branch("near-miss", label, faint=True))


def _add_need(root: Branch, explanation: Explanation, need: Assessment, details: bool) -> None:
    """Add a branch for one needed entitlement, with its routes below it.

    Without `details`, a need that is met takes one line, which says where the entitlement comes from.
    """
    branch = root.add(Branch(_BRANCH_KINDS[need.verdict], need.text))
    if need.verdict is ALLOWED and not details:
        branch.remark = _sources_text(need.routes)
        return
    if need.verdict is not ALLOWED and need.requirement.symptom:
        branch.remark = f"without it: {need.requirement.symptom}"
    _add_routes(branch, explanation, need, details)


def _sources_text(routes: Sequence[Route]) -> str:
    """Return where the routes get their entitlement from, naming the first sources and counting the others."""
    sources = list(dict.fromkeys(map(_source_text, routes)))
    shown = sources[:_MOST_SOURCES]
    if left_out := len(sources) - len(shown):
        shown.append(f"{left_out} more")
    return ", ".join(shown)


def _source_text(route: Route) -> str:
    """Return a route's groups, as in `from group ops via IdP group sre`, or its first step if it passes no group."""
    if not route.through:
        return step_text(route.steps[0])
    groups = [f"group {group.name}" if group.type == "group" else f"IdP group {group.name}" for group in route.through]
    return f"from {' via '.join(reversed(groups))}"


def _add_routes(root: Branch, explanation: Explanation, need: Assessment, details: bool) -> None:
    """Add each route to a needed entitlement as a chain of branches: its groups, the grant, and what that implies.

    A need with no certain route gets its possible ones. Routes are faint unless the need is met.
    """
    faint = need.verdict is not ALLOWED
    idp_source = explanation.idp_source if need.routes else "only if they are in this IdP group"
    if need.routes and need.verdict is DENIED:
        root = root.add(Branch("implied", "these grants would give it, but the note says why they do not", faint=True))
    for route in need.routes or need.possible_routes:
        branch = root
        for group in route.through:
            if group.type == "group":
                kind, label = "group", f"group {group.name}"
            elif group_label(group) == explanation.decision.subject:
                kind, label = "idp-group", f"IdP group {group.name}"
            else:
                kind, label = "idp-group", f"IdP group {group.name} ({idp_source})"
            branch = branch.add(Branch(kind, label, faint=faint))
        stored_tuple = str(route.stored) if details else ""
        branch = branch.add(Branch("relation", step_text(route.steps[0]), stored_tuple, faint=faint))
        if implied := _implied_relations(route):
            branch.add(Branch("implied", f"implies {', then '.join(implied)}"))


def _implied_relations(route: Route) -> list[str]:
    """Return the relations that lead from a route's grant to its goal, without repeats of the grant or lxauth's own.

    The goal itself is always there, unless the route starts with a relation of lxauth's own: then the list is empty.
    """
    granted = route.steps[0].relation
    if granted in OWN_RELATIONS:
        return []
    skipped = (granted, *OWN_RELATIONS)
    return [step.relation for step in route.steps[1:] if step.relation not in skipped or step is route.steps[-1]]

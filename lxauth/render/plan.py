"""Shows the answers of `export`, which is a policy file, and of `plan`, which previews applying one."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from os.path import basename
from typing import TYPE_CHECKING, cast

from lxauth.policy.contents import Place
from lxauth.policy.plan import Plan
from lxauth.render.change_list import MOST_UNFOLDED, change_record, folded_entries
from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.preview import (
    Detail,
    objection_records,
    preview_comment,
    preview_lines,
    server_line,
    server_text,
    write_view,
)
from lxauth.render.risks import risk_records
from lxauth.render.terminal import Line
from lxauth.render.wrapping import entry_lines
from lxauth.state.changes import Change
from lxauth.state.inventory import grouped
from lxauth.text.go_yaml import yaml_text
from lxauth.text.records import Record

if TYPE_CHECKING:
    from lxauth.policy.boundaries import Crossing
    from lxauth.policy.expectations import Failure
    from lxauth.policy.future_projects import FutureGrant
    from lxauth.questions.audit.report import AcceptedFinding
    from lxauth.render.comment import Comment

_ACCEPTED = "Accepted"
_MOST_NAMED = 50
"""The most subjects that the text names as over a boundary by one kind of path."""


def policy_text(policy: Record, format: str, unicode: bool = True) -> str:
    """Return a policy as the text of a JSON or YAML file. Each item has its own line, so that two files diff well."""
    if format == "json":
        return json.dumps(policy, indent=2) + "\n"
    return yaml_text(policy, unicode)


def plan_view(plan: Plan, detail: Detail = Detail.PLAIN, force: bool = False) -> View:
    """Return the view of `plan`: the preview of its changes with their lines, and what else the plan has found.

    `force` says whether the guards that `--force` overrides would be passed.
    """
    preview = plan.preview
    extra_keys = {
        "failed_expectations": list(map(_failure_record, plan.failures)),
        "waiting": [item._asdict() for item in plan.waiting],
        "future_grants": list(map(_future_grant_record, plan.future_grants)),
        "boundaries": [
            *(_crossing_record(crossing, is_new=True) for crossing in plan.newly_over),
            *(_crossing_record(crossing, is_new=False) for crossing in plan.over_already),
        ],
        "accepted": list(map(_accepted_record, plan.accepted)),
        "objections": objection_records(preview.objections),
        "notes": [*plan.warnings, *preview.notes, *plan.gaps],
    }
    view = write_view(preview, detail, extra_keys)

    def data() -> Record:
        """Return the preview as JSON, with the place of each change, and with the changes that only pruning makes."""
        placed = {
            "changes": _change_records(plan, preview.changes),
            "not_in_policy": _change_records(plan, plan.surplus),
        }
        return {**cast(Record, view.data()), **placed}

    return view._replace(
        data=data,
        lines=lambda output: _plan_lines(output, plan, detail),
        comment=lambda: _plan_comment(plan, detail, force),
    )


# JSON


def _place_keys(place: Place | None) -> Record:
    """Return the keys `file` and `line`, which are null for what no line names."""
    return {"file": place.file if place else None, "line": place.line if place else None}


def _change_records(plan: Plan, changes: Sequence[Change]) -> Iterator[Record]:
    """Yield each change as JSON, with its file and line."""
    for change in changes:
        yield {**change_record(change), **_place_keys(plan.places.get(change))}


def _failure_record(failure: Failure) -> Record:
    """Return a failing `expect` line as JSON, with the verdict that it gets instead."""
    from lxauth.render.explanation import short_reason  # Few plans need all that explains a verdict.

    verdict, reason = str(failure.explanation.decision.verdict), short_reason(failure.explanation)
    return {**_place_keys(failure.place), "expect": failure.text, "verdict": verdict, "reason": reason}


def _future_grant_record(grant: FutureGrant) -> Record:
    """Return a grant in a project that does not exist yet as JSON."""
    fields = {"project": grant.project, "group": grant.group, "permission": grant.permission, "text": str(grant)}
    return {**fields, **_place_keys(grant.place)}


def _crossing_record(crossing: Crossing, is_new: bool) -> Record:
    """Return as JSON who is over a boundary, by which path, and whether it is the plan that takes them over."""
    return {
        "target": entity_record(crossing.target),
        "subjects": list(crossing.subjects),
        "message": crossing.finding.summary,
        "certain": crossing.is_certain,
        "new": is_new,
        **_place_keys(crossing.place),
    }


def _accepted_record(entry: AcceptedFinding) -> Record:
    """Return an accepted risk as JSON, with the reason, last day, file and line of its entry."""
    (risk,) = risk_records([entry.finding])
    return {**risk, "reason": entry.reason, "until": entry.until, "file": entry.file, "line": entry.line}


# Text for people


def _plan_lines(output: Output, plan: Plan, detail: Detail) -> Iterator[Line]:
    """Yield the plan for people: its changes and their effects, what waits for a project, and what would fail."""
    preview = plan.preview
    # This may refuse to spell out so many rights, so it comes before anything is printed.
    effects = list(preview_lines(output, (), preview.impact, preview.risks, preview.after.model, detail))
    yield server_line(preview)
    if preview.changes:
        yield [("Changes", "bold")]
        yield from _change_lines(plan, detail, output.wrap_width)
    elif plan.future_grants or plan.newly_over or plan.over_already or plan.gaps:
        yield "No changes."
    else:
        yield "No changes: nothing to do."
    yield from effects
    if preview.changes and not any(preview.impact):
        may_gain_later = preview.risks or plan.gives_access or plan.future_grants
        yield f"Nobody gains or loses anything{' yet' if may_gain_later else ''}."

    for project, grants in grouped((grant.project, grant) for grant in plan.future_grants).items():
        yield [(f"Once project {project} exists", "bold")]
        yield from _future_grant_lines(grants)
    for title, lines in _policy_sections(plan, output.wrap_width).items():
        if lines:
            yield [(title, "bold" if title == _ACCEPTED else "bold red")]
            yield from lines


def _plan_comment(plan: Plan, detail: Detail, force: bool) -> Comment:
    """Return the plan as a comment on a pull request. What would stop `apply` comes first."""
    from lxauth.render.comment import WIDTH, message_lines

    preview = plan.preview
    objections = preview.blocking(force)
    title = f"lxauth plan: {_outcome(plan, is_stopped=bool(objections or plan.failures))}"
    whole = preview_comment(title, preview.changes, preview.impact, preview.risks, preview.after.model, detail)
    over = {subject for crossing in (*plan.newly_over, *plan.over_already) for subject in crossing.subjects}
    counts = {
        "Subjects over a boundary": len(over),
        "Expectations that would fail": len(plan.failures),
        "Grants that wait for a new project": len(plan.future_grants),
        "Members who wait for their first login": len(plan.waiting),
        "Accepted risks": len(plan.accepted),
    }
    facts = [*whole.facts, *(f"{text}: {count:,}" for text, count in counts.items() if count)]
    sections = {
        "Why `apply` would stop": message_lines(f"{one.message}; {one.hint}" for one in objections),
        **_policy_sections(plan, WIDTH),
        **whole.sections,
        "Changes": _change_lines(plan, detail, WIDTH),
        "Once the new projects exist": _future_grant_lines(plan.future_grants),
        "Server": message_lines([server_text(preview)]),
    }
    return whole._replace(facts=facts, sections=sections)


def _outcome(plan: Plan, is_stopped: bool) -> str:
    """Return the result of a plan in a few words."""
    if is_stopped:
        return "`apply` would stop"
    if plan.over_already:
        return "somebody is over a boundary"
    if plan.gaps:
        return "a boundary could not be checked"
    if plan.gives_access:
        return "somebody gains access" if plan.preview.impact.gains else "somebody will gain access later"
    return "nobody gains access" if plan.preview.changes or plan.future_grants else "no changes"


def _policy_sections(plan: Plan, width: int | None) -> dict[str, list[Line]]:
    """Return the lines on the policy's boundaries, accepted risks and expectations, by their headings."""
    return {
        "Would be over a boundary": list(_boundary_lines(plan.newly_over, width)),
        "Over a boundary": list(_boundary_lines(plan.over_already, width)),
        _ACCEPTED: list(_accepted_lines(plan.accepted, width)),
        "Expectations that would fail": list(_failure_lines(plan.failures)),
    }


def _future_grant_lines(grants: Iterable[FutureGrant]) -> Iterator[Line]:
    """Return a line for each grant in a project that does not exist yet."""
    return (_with_place(f"  {grant}", grant.place) for grant in grants)


def _accepted_lines(accepted: Iterable[AcceptedFinding], width: int | None) -> Iterator[Line]:
    """Yield each accepted risk, with the last day, the reason and the place of its entry."""
    for entry in accepted:
        text = f"{entry.finding.summary} ({entry.finding.rule}), until {entry.until}: {entry.reason}"
        yield from entry_lines(f"{text} ({entry.file}:{entry.line})", width)


def _failure_lines(failures: Iterable[Failure]) -> Iterator[Line]:
    """Yield each `expect` line that would fail, and the verdict that it would get."""
    for failure in map(_failure_record, failures):
        yield f"  {failure['file']}:{failure['line']}: {failure['expect']}"
        yield [(f"    would be {failure['verdict']}: {failure['reason']}", "dim")]


def _boundary_lines(crossings: Sequence[Crossing], width: int | None) -> Iterator[Line]:
    """Yield each boundary with those who are over it, and the command that shows the steps.

    With no width, as in `compact`, it names everybody.
    """
    for (place, command), of_boundary in grouped(((one.place, one.command), one) for one in crossings).items():
        target = str(of_boundary[0].target)
        yield _with_place(f"  {target}", place)
        for crossing in of_boundary:
            named = crossing.subjects[:_MOST_NAMED] if width else crossing.subjects
            subjects = ", ".join(named)
            if left_out := len(crossing.subjects) - len(named):
                subjects += f" and {left_out:,} more, whom `-f compact` names,"
            yield from entry_lines(f"{subjects} {crossing.path}", width, indent=4)
        yield [(f"    `{command}` shows the steps, and what closes them", "dim")]


def _change_lines(plan: Plan, detail: Detail, width: int | None) -> Iterator[Line]:
    """Yield a line for each change with its place or, if they are many, an entry for each group with all its places."""
    changes = plan.preview.changes
    if detail is Detail.ENTITLEMENTS or len(changes) <= MOST_UNFOLDED:
        for change in changes:
            yield _with_place(f"  {change}", plan.places.get(change))
        return
    file_names = _short_names({place.file for place in plan.places.values() if place})
    for text, entry_changes in folded_entries(changes):
        if places := set(filter(None, map(plan.places.get, entry_changes))):  # A group is defined in one file.
            text += f"  ({file_names[min(places).file]}:{_line_ranges(places)})"
        yield from entry_lines(text, width)


def _short_names(files: Collection[str]) -> dict[str, str]:
    """Return each file's name without its folder, unless another file has that name too."""
    counts = Counter(map(basename, files))
    return {file: basename(file) if counts[basename(file)] == 1 else file for file in files}


def _line_ranges(places: Iterable[Place]) -> str:
    """Return the lines of some places, as in `3,5-9`."""
    ranges = []
    for _, run in groupby(enumerate(sorted(places)), key=lambda pair: pair[1].line - pair[0]):
        first, *later = (place.line for _, place in run)
        ranges.append(f"{first}-{later[-1]}" if later else str(first))
    return ",".join(ranges)


def _with_place(text: str, place: Place | None) -> Line:
    """Return a text, followed by its place if it has one."""
    return [(text, ""), (f"  ({place})", "dim")] if place else text

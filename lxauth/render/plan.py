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
from lxauth.render.change_list import change_record, folded_change_lines
from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.preview import Detail, objection_records, preview_lines, server_line, write_view
from lxauth.render.risks import risk_records
from lxauth.render.terminal import Line
from lxauth.render.wrapping import narrowed, with_hanging_indent, wrapped
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.inventory import grouped
from lxauth.text.go_yaml import yaml_text
from lxauth.text.records import Record
from lxauth.text.spelling import printable

if TYPE_CHECKING:
    from lxauth.policy.boundaries import Crossing
    from lxauth.policy.expectations import Failure
    from lxauth.policy.future_projects import FutureGrant
    from lxauth.questions.audit.report import AcceptedFinding

_FEW_CHANGES = 6
"""More changes than this are folded into an entry for each group."""


def policy_text(policy: Record, format: str, unicode: bool = True) -> str:
    """Return a policy as the text of a JSON or YAML file. Each item has its own line, so that two files diff well."""
    if format == "json":
        return json.dumps(policy, indent=2) + "\n"
    return yaml_text(policy, unicode)


def plan_view(plan: Plan, detail: Detail = Detail.PLAIN) -> View:
    """Return the view of `plan`: the preview of its changes with their lines, and what else the plan has found."""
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

    return view._replace(data=data, lines=lambda output: _plan_lines(output, plan, detail))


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
        yield f"Nobody gains or loses anything{' yet' if preview.risks or plan.future_grants else ''}."

    for project, grants in grouped((grant.project, grant) for grant in plan.future_grants).items():
        yield [(f"Once project {project} exists", "bold")]
        yield from (_with_place(f"  {grant}", grant.place) for grant in grants)
    yield from _boundary_lines("Would be over a boundary", plan.newly_over, output.wrap_width)
    yield from _boundary_lines("Over a boundary", plan.over_already, output.wrap_width)
    if plan.accepted:
        yield [("Accepted", "bold")]
    for entry in plan.accepted:
        text = f"{entry.finding.summary} ({entry.finding.rule}), until {entry.until}: {entry.reason}"
        yield from _entry_lines(f"{text} ({entry.file}:{entry.line})", output.wrap_width)
    if plan.failures:
        yield [("Expectations that would fail", "bold red")]
    for failure in map(_failure_record, plan.failures):
        yield f"  {failure['file']}:{failure['line']}: {failure['expect']}"
        yield [(f"    would be {failure['verdict']}: {failure['reason']}", "dim")]


def _boundary_lines(title: str, crossings: Sequence[Crossing], width: int | None) -> Iterator[Line]:
    """Yield a section that names everybody in the crossings, each with the command that shows the steps."""
    if crossings:
        yield [(title, "bold red")]
    for (place, command), of_boundary in grouped(((one.place, one.command), one) for one in crossings).items():
        target = str(of_boundary[0].target)
        yield _with_place(f"  {target}", place)
        for crossing in of_boundary:
            yield from _entry_lines(f"{', '.join(crossing.subjects)} {crossing.path}", width, indent=4)
        yield [(f"    `{command}` shows the steps, and what closes them", "dim")]


def _entry_lines(text: str, width: int | None, indent: int = 2) -> list[str]:
    """Return a text as the wrapped lines of one entry of a section."""
    return with_hanging_indent(wrapped(printable(text), narrowed(width, indent + 2)), indent)


def _change_lines(plan: Plan, detail: Detail, width: int | None) -> Iterator[Line]:
    """Yield a line for each change with its place or, if they are many, an entry for each group with all its places."""
    changes = plan.preview.changes
    if detail is Detail.ENTITLEMENTS or len(changes) <= _FEW_CHANGES:
        for change in changes:
            yield _with_place(f"  {change}", plan.places.get(change))
        return
    file_names = _short_names({place.file for place in plan.places.values() if place})
    entries = grouped((_entry_key(change), plan.places.get(change)) for change in changes)
    for line, entry_places in zip(folded_change_lines(changes, None), entries.values(), strict=True):
        text = line.removeprefix("  ")
        if places := set(filter(None, entry_places)):  # A group is defined in one file.
            text += f"  ({printable(file_names[min(places).file])}:{_line_ranges(places)})"
        yield from with_hanging_indent(wrapped(text, narrowed(width, 4)), 2)


def _entry_key(change: Change) -> str:
    """Return what `folded_change_lines` lists a change under: its group, or else its own text."""
    if isinstance(change, CreateGroup | AddGrant | RemoveGrant | AddMember | RemoveMember | AddMapping | RemoveMapping):
        return change.group
    return str(change)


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

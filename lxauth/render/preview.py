"""Shows a preview: a list of changes, their risks, and who gains and who loses what.

Writes, `plan` and `diff` all print their answers through this module.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING

from lxauth.access.comparison import AccessChange
from lxauth.access.impact import FoldedChanges, Impact, folded_form, has_more_rights, rights_by_subject, rights_in
from lxauth.errors import UsageError
from lxauth.render.access_changes import (
    changes_that_matter,
    entitlement_lines,
    plain_lines,
    without_rights_of_certificates,
)
from lxauth.render.change_list import change_lines, change_record, folded_change_lines
from lxauth.render.formats import named_through_record
from lxauth.render.output import Output, View
from lxauth.render.risks import risk_lines, risk_records, severity_counts
from lxauth.render.terminal import Line
from lxauth.state.changes import Change, CreateIdentity, DeleteIdentity
from lxauth.text.records import Record
from lxauth.text.spelling import counted

if TYPE_CHECKING:
    from lxauth.model.model import Model
    from lxauth.questions.audit.report import Finding
    from lxauth.render.comment import Comment
    from lxauth.writes.guards.objection import Objection
    from lxauth.writes.preview import Preview

MOST_RIGHTS = 1_000_000
"""The most rights that one answer spells out. As JSON, that is about 200 MB."""


class Detail(Enum):
    """How a preview shows who gains and loses what."""

    PLAIN = auto()
    """The default. Text says the access in plain words, and JSON, YAML and CSV list every right."""
    ENTITLEMENTS = auto()
    """For `--details`. Text lists each change and each entitlement, in place of the plain words."""
    COUNTS = auto()
    """For `--summary`. Every format gives the number of rights that each subject gains and loses."""


def chosen_detail(details: bool, summary: bool) -> Detail:
    """Return the level of detail that `--details` and `--summary` ask for. Raise UsageError if both are given."""
    if details and summary:
        raise UsageError("both `--details` and `--summary` are given", "keep one")
    if summary:
        return Detail.COUNTS
    return Detail.ENTITLEMENTS if details else Detail.PLAIN


# The preview of a write, which also names its server


def write_view(preview: Preview, detail: Detail, extra_keys: Record) -> View:
    """Return the view of a write's preview: its server, changes, risks, gains and losses, and `extra_keys` in JSON."""
    server = preview.before.state.server
    keys = {
        "server": {"name": server.name, "fingerprint": server.fingerprint, "source": preview.source},
        "risks": risk_records(preview.risks),
        **extra_keys,
    }
    view = preview_view(preview.changes, preview.impact, detail, keys)
    return view._replace(lines=lambda output: write_lines(output, preview, detail))


def write_lines(output: Output, preview: Preview, detail: Detail) -> Iterator[Line]:
    """Yield a write's preview for people: its server, if anything changes, and the changes, risks, gains and losses."""
    if preview.changes:
        yield server_line(preview)
    impact, model = preview.impact, preview.after.model
    is_migration = {CreateIdentity, DeleteIdentity} <= set(map(type, preview.changes))
    if is_migration and detail is Detail.PLAIN and not isinstance(impact.gains, FoldedChanges):
        impact = impact._replace(gains=without_rights_of_certificates(impact.gains, preview.before.state, model))
    yield from preview_lines(output, preview.changes, impact, preview.risks, model, detail)


def server_line(preview: Preview) -> Line:
    """Return the line that says which server a preview is for."""
    return [("Server", "bold"), (f"  {server_text(preview)}", "")]


def csv_server_notes(output: Output, preview: Preview) -> list[str]:
    """Return a note that names the preview's server if the format is CSV, which has no place for it. Else none."""
    return [f"this is for {server_text(preview)}"] if output.format == "csv" else []


def server_text(preview: Preview) -> str:
    """Return where the preview's state was read from, after the server's name unless that is already in it."""
    name = preview.before.state.server.name
    return preview.source if name in preview.source else f"{name}, {preview.source}"


def objection_records(objections: Sequence[Objection]) -> list[Record]:
    """Return each guard's objection to a write as JSON."""
    return [
        {"guard": objection.guard, "message": objection.message, "hint": objection.hint} for objection in objections
    ]


# JSON and CSV


def preview_view(changes: Sequence[Change], impact: Impact, detail: Detail, extra_keys: Record) -> View:
    """Return the JSON and CSV of changes with their gains and losses. The caller adds the text for people."""
    if detail is Detail.COUNTS:
        return _counts_view(changes, impact, extra_keys)
    return _rights_view(changes, impact, extra_keys)


def _rights_view(changes: Sequence[Change], impact: Impact, extra_keys: Record) -> View:
    """Return the JSON and CSV that list the changes, and every right that is gained or lost."""

    def data() -> Record:
        """Return the changes and every right gained or lost as JSON, or refuse if there are too many."""
        _require_few_rights(impact)
        return {
            "changes": map(change_record, changes),
            "gains": _right_records(impact.gains),
            "losses": _right_records(impact.losses),
            **extra_keys,
        }

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each change, and for each right that is gained or lost."""
        for change in changes:
            yield ["change", "", "", str(change)]
        for kind, access in (("gain", impact.gains), ("loss", impact.losses)):
            for right in _right_records(access):
                yield [kind, right["subject"], right["entity"]["url"], right["entitlement"]]

    def checked_rows() -> Iterator[list[str]]:
        """Return the rows, or refuse if there are too many. It is no generator, so it refuses before the header."""
        _require_few_rights(impact)
        return rows()

    return View(data, ("KIND", "SUBJECT", "URL", "WHAT"), checked_rows)


def _counts_view(changes: Sequence[Change], impact: Impact, extra_keys: Record) -> View:
    """Return the JSON and CSV that list the changes, and how many rights each subject gains and loses."""

    def data() -> Record:
        """Return as JSON the changes, and each subject's number of rights gained and lost."""
        return {
            "changes": map(change_record, changes),
            "gains": _count_records(impact.gains),
            "losses": _count_records(impact.losses),
            **extra_keys,
        }

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each change, and for each subject's number of rights gained or lost."""
        for change in changes:
            yield ["change", "", "", str(change)]
        for kind, access in (("gain", impact.gains), ("loss", impact.losses)):
            for subject, count in rights_by_subject(access).items():
                yield [kind, subject, str(count), ""]

    return View(data, ("KIND", "SUBJECT", "RIGHTS", "WHAT"), rows)


def _right_records(access: Sequence[AccessChange]) -> Iterator[Record]:
    """Yield JSON for each single right among the gains or losses: one subject, one entity and one entitlement."""
    for change in access:
        for entity in change.batch.entities:
            record = named_through_record(entity, change.batch.through)
            for entitlement in change.batch.entitlements:
                yield {"subject": change.subject, "entity": record, "entitlement": entitlement}


def _count_records(access: Sequence[AccessChange]) -> list[Record]:
    """Return JSON for each subject of the gains or losses, with its number of rights."""
    return [{"subject": subject, "rights": count} for subject, count in rights_by_subject(access).items()]


def _require_few_rights(impact: Impact) -> None:
    """Raise UsageError if more rights are gained and lost than one answer may spell out."""
    if has_more_rights(impact, MOST_RIGHTS):
        message = f"this has more than {MOST_RIGHTS:,} rights, which is the limit for spelling them out"
        raise UsageError(message, "add `--summary`, which counts them for each subject")


# Text for people


def preview_lines(
    output: Output,
    changes: Sequence[Change],
    impact: Impact,
    risks: Sequence[Finding],
    model: Model | None,
    detail: Detail,
) -> Iterator[Line]:
    """Yield the sections Changes, Risks, Gains and Losses for people, leaving out those that are empty."""
    width = output.wrap_width
    effect = list(_effect_lines(changes, impact, risks, model, detail, width))  # It may refuse, so it comes first.
    if changes:
        yield [("Changes", "bold")]
        yield from _change_lines(changes, detail, width)
    if risks:
        yield [("Risks", "bold")]
        yield from risk_lines(risks, width)
    yield from effect


def preview_comment(
    title: str, changes: Sequence[Change], impact: Impact, risks: Sequence[Finding], model: Model | None, detail: Detail
) -> Comment:
    """Return the changes, risks, gains and losses as a comment on a pull request."""
    from lxauth.render.comment import WIDTH, Comment

    gainers, losers = (len({change.subject for change in folded_form(access)}) for access in impact)
    facts = [
        counted(len(changes), "change"),
        severity_counts(risks, "risk"),
        f"Rights gained by {counted(gainers, 'subject')}, and lost by {losers:,}",
    ]
    sections = {
        "Risks": risk_lines(risks, WIDTH, most_of_a_rule=len(risks)) if risks else (),
        "Changes": _change_lines(changes, detail, WIDTH),
        "Gains and losses": _effect_lines(changes, impact, risks, model, detail, WIDTH),
    }
    return Comment(title, facts, sections)


def _change_lines(changes: Sequence[Change], detail: Detail, width: int | None) -> Iterator[Line]:
    """Return the lines of the changes: one each for `--details`, and otherwise folded by group."""
    return change_lines(changes) if detail is Detail.ENTITLEMENTS else folded_change_lines(changes, width)


def _effect_lines(
    changes: Sequence[Change],
    impact: Impact,
    risks: Sequence[Finding],
    model: Model | None,
    detail: Detail,
    width: int | None,
) -> Iterator[Line]:
    """Yield the sections Gains and Losses, or a sentence that says that there are none."""
    if detail is Detail.ENTITLEMENTS and any(isinstance(access, FoldedChanges) for access in impact):
        _require_few_rights(impact)
    access_lines: list[Line] = []
    for title, access in (("Gains", impact.gains), ("Losses", impact.losses)):
        if not access:
            continue
        if detail is Detail.COUNTS:
            access_lines += _count_lines(title, rights_by_subject(access))
        else:
            access_lines += _access_lines(title, access, changes, model, detail, width)
    if access_lines:
        yield from access_lines
    elif impact.gains or impact.losses:
        yield "Nobody gains or loses anything that matters; `--details` lists every right."
    elif changes:
        yield "Nobody gains or loses anything yet." if risks else "Nobody gains or loses anything."


def _access_lines(
    title: str,
    access: Sequence[AccessChange],
    changes: Sequence[Change],
    model: Model | None,
    detail: Detail,
    width: int | None,
) -> Iterator[Line]:
    """Yield the section of gains or of losses: in plain words, or as entitlements for `--details` or with no model.

    The plain words leave out what changes nobody's access. If that is everything, there is no section.
    """
    shown = access if detail is Detail.ENTITLEMENTS else folded_form(access)
    is_folded = shown is not access
    if detail is Detail.ENTITLEMENTS or model is None:
        yield _heading(title, shown, is_folded)
        yield from entitlement_lines(shown, width)
    elif shown := changes_that_matter(shown, model, changes):
        yield _heading(title, shown, is_folded)
        yield from plain_lines(shown, model, width, is_folded)


def _heading(title: str, shown: Sequence[AccessChange], is_folded: bool) -> Line:
    """Return the heading of the gains or the losses, with the number of subjects and rights that it shows."""
    totals = counted(len({change.subject for change in shown}), "subject")
    if not is_folded:  # Folded changes are not expanded just to count their rights.
        totals += f", {counted(rights_in(shown), 'right')}"
    return [(title, "bold"), (f"  {totals}", "dim")]


def _count_lines(title: str, counts: Counter[str]) -> Iterator[Line]:
    """Yield the section of gains or of losses for `--summary`: the totals, and each subject's number of rights."""
    yield [(title, "bold"), (f"  {counted(len(counts), 'subject')}, {counted(counts.total(), 'right')}", "dim")]
    number_width = len(f"{max(counts.values()):,}")
    for subject, count in counts.items():
        yield f"  {count:{number_width},}  {subject}"

"""Changes, with their risks, and who gains and who loses what."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

from lxauth.access.comparison import AccessChange
from lxauth.access.impact import Impact, leading, rights_in
from lxauth.render.access_changes import access_lines
from lxauth.render.changes import change_lines
from lxauth.render.formats import entity_record, named_through_record
from lxauth.render.output import Output, View
from lxauth.render.risks import risk_lines, risk_records
from lxauth.render.terminal import Line
from lxauth.state.changes import Change
from lxauth.state.entity import Entity
from lxauth.state.principals import IdentityKind
from lxauth.text.shapes import Record
from lxauth.text.spelling import counted

if TYPE_CHECKING:
    from lxauth.model.model import Model
    from lxauth.questions.audit.report import Finding
    from lxauth.writes.objection import Objection
    from lxauth.writes.preview import Preview


def preview_view(changes: Sequence[Change], impact: Impact, more: Record | None = None) -> View:
    """`more` adds keys to the data."""

    def rows() -> Iterator[list[str]]:
        yield from (["change", "", "", str(change)] for change in changes)
        for kind, access in (("gain", impact.gains), ("loss", impact.losses)):
            for right in _rights(access):
                yield [kind, right["subject"], right["entity"]["url"], right["entitlement"]]

    return View(
        lambda: {
            "changes": map(change_record, changes),
            "gains": _rights(impact.gains),
            "losses": _rights(impact.losses),
            **(more or {}),
        },
        ("KIND", "SUBJECT", "URL", "WHAT"),
        rows,
        lambda output: preview_lines(output, changes, impact),
    )


def write_view(preview: Preview, details: bool, more: Record) -> View:
    view = preview_view(preview.changes, preview.impact, {"risks": risk_records(preview.risks), **more})
    return view._replace(lines=lambda output: write_lines(output, preview, details))


def objection_records(objections: Sequence[Objection]) -> list[Record]:
    return [{"guard": one.guard, "message": one.message, "hint": one.hint} for one in objections]


def change_record(change: Change) -> Record:
    shown = {field.name: _plain(getattr(change, field.name)) for field in fields(change) if field.repr}
    return {"action": change.action, **shown, "text": str(change)}


def _plain(value: object) -> object:
    if isinstance(value, Entity):
        return entity_record(value)
    return value.text if isinstance(value, IdentityKind) else value


def _rights(access: Sequence[AccessChange]) -> Iterator[Record]:
    for one in access:
        for entity in one.batch.entities:
            record = named_through_record(entity, one.batch.through)
            for name in one.batch.entitlements:
                yield {"subject": one.subject, "entity": record, "entitlement": name}


def write_lines(output: Output, preview: Preview, details: bool) -> Iterator[Line]:
    model = None if details else preview.after.model
    return preview_lines(output, preview.changes, preview.impact, preview.risks, model)


def preview_lines(
    output: Output, changes: Sequence[Change], impact: Impact, risks: Sequence[Finding] = (), model: Model | None = None
) -> Iterator[Line]:
    """With a model, a summary in plain words; without, each change and entitlement."""
    width = None if output.format == "compact" else output.terminal.width or 80
    if changes:
        yield [("Changes", "bold")]
        yield from (f"  {change}" for change in changes) if model is None else change_lines(changes, width)
    if risks:
        yield [("Risks", "bold")]
        yield from risk_lines(risks, width)
    for title, access in (("Gains", impact.gains), ("Losses", impact.losses)):
        if access:
            shown = leading(access) if model else access
            subjects = counted(len({one.subject for one in shown}), "subject")
            rights = f", {counted(rights_in(access), 'right')}" if shown is access else ""
            yield [(title, "bold"), (f"  {subjects}{rights}", "dim")]
            yield from access_lines(shown, model, width)
    if changes and not any(impact):
        yield "Nobody gains or loses anything yet." if risks else "Nobody gains or loses anything."

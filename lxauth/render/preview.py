"""Changes, with who gains and who loses what."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

from lxauth.access.batches import EntityBatch
from lxauth.access.impact import AccessChange, Impact, rights_in
from lxauth.render.folding import folded_entitlements, folded_names
from lxauth.render.formats import entity_record, named_through_record
from lxauth.render.output import Output, View
from lxauth.render.table import wrapped
from lxauth.render.terminal import Line
from lxauth.state.changes import Change
from lxauth.state.entity import Entity
from lxauth.state.principals import IdentityKind
from lxauth.text.shapes import Record
from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.writes.objection import Objection

_MOST_SUBJECTS = 5
_MOST_PLACES = 3
_MOST_LINES = 12
_MOST_ENTRIES = 25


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


def preview_lines(output: Output, changes: Sequence[Change], impact: Impact) -> Iterator[Line]:
    if not changes and not impact.gains and not impact.losses:
        return
    if changes:
        yield [("Changes", "bold")]
    yield from (f"  {change}" for change in changes)
    for title, sign, style, access in (("Gains", "+", "green", impact.gains), ("Losses", "-", "red", impact.losses)):
        if access:
            subjects = counted(len({one.subject for one in access}), "subject")
            yield [(title, "bold"), (f"  {subjects}, {counted(rights_in(access), 'right')}", "dim")]
        for names, texts in _alike(access):
            yield from (f"  {line}" for line in wrapped(names, output.terminal.width and output.terminal.width - 2))
            for text in texts:
                first, *rest = wrapped(text, output.terminal.width and output.terminal.width - 6)
                yield [(f"    {sign} ", style), (first, "")]
                yield from (f"      {line}" for line in rest)
    if not impact.gains and not impact.losses:
        yield "Nobody gains or loses anything."


def _alike(access: Sequence[AccessChange]) -> Iterator[tuple[str, list[str]]]:
    """Subjects with the same gains, or losses, share one entry."""
    by_subject: dict[str, list[EntityBatch]] = {}
    for one in access:
        by_subject.setdefault(one.subject, []).append(one.batch)
    by_texts: dict[tuple[str, ...], list[str]] = {}
    for subject, batches in by_subject.items():
        folded = tuple(_folded(batches))
        if folded not in by_texts and len(by_texts) == _MOST_ENTRIES:
            break
        by_texts.setdefault(folded, []).append(printable(subject))
    for texts, subjects in by_texts.items():
        names, shown = ", ".join(subjects[:_MOST_SUBJECTS]), list(texts[:_MOST_LINES])
        if len(subjects) > _MOST_SUBJECTS:
            names += f" and {len(subjects) - _MOST_SUBJECTS:,} more"
        if len(texts) > _MOST_LINES:
            shown.append(f"and {len(texts) - _MOST_LINES:,} more such lines; `-f csv` has every right")
        yield names, shown
    if unshown := len(by_subject) - sum(map(len, by_texts.values())):
        yield f"and {counted(unshown, 'more subject')}; `-f csv` has every right", []


def _folded(batches: list[EntityBatch]) -> Iterator[str]:
    alike: dict[tuple[int, str, tuple[str, ...]], list[EntityBatch]] = {}
    for batch in batches:
        first = batch.entities[0]
        alike.setdefault((len(first.lineage), first.type, batch.entitlements), []).append(batch)
    for (_, type, entitlements), places in sorted(alike.items(), key=lambda item: item[0]):
        held = folded_entitlements(entitlements, 6)
        if len(places) > _MOST_PLACES:
            total = counted(sum(len(batch.entities) for batch in places), type)
            every = "all " if all(batch.whole for batch in places) else ""
            yield f"{held} on {every}{total} in {counted(len(places), 'project')}"
        else:
            yield from (f"{held} on {_entities(batch)}" for batch in places)


def _entities(batch: EntityBatch) -> str:
    first, through = batch.entities[0], f", through project {batch.through}" if batch.through else ""
    if len(batch.entities) == 1:
        return printable(f"{first}{through}")
    names = folded_names(batch, 4)
    if len(names) == 1:
        return printable(names[0] + through)
    where = f" in `{first.project}`" if first.project else ""
    return printable(f"{counted(len(batch.entities), first.type)}{where} ({', '.join(names)}){through}")

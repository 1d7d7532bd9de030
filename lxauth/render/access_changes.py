"""Gains, or losses, for people: in plain words, or as entitlements."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from lxauth.access.batches import EntityBatch
from lxauth.access.comparison import AccessChange
from lxauth.model.model import Model
from lxauth.render.folding import folded_entitlements, folded_names
from lxauth.render.plain_access import plain_phrases
from lxauth.render.terminal import Line, cells, wrapped
from lxauth.state.inventory import grouped
from lxauth.text.spelling import counted, printable

_MOST_SUBJECTS = 5
_MOST_PLACES = 3
_MOST_LINES = 12
_MOST_ENTRIES = 25
_WIDEST_NAMES = 30
_Entry = tuple[str, list[str]]


def access_lines(access: Sequence[AccessChange], model: Model | None, width: int | None) -> Iterator[Line]:
    """They are all gains, or all losses."""
    is_gain = access[0].is_gain
    if model:
        return _in_columns(list(_alike(access, partial(plain_phrases, model, is_gain))), width)
    return _in_blocks(_alike(access, _folded), ("    + ", "green") if is_gain else ("    - ", "red"), width)


def _in_columns(entries: list[_Entry], width: int | None) -> Iterator[Line]:
    column = max((cells(names) for names, _ in entries if cells(names) <= _WIDEST_NAMES), default=0) + 4
    for names, texts in entries:
        start = f"  {names}"
        if cells(names) > _WIDEST_NAMES:
            yield from (f"  {line}" for line in wrapped(names, width and width - 2))
            start = ""
        for line in wrapped("; ".join(texts), width and width - column) if texts else ():
            yield start + " " * (column - cells(start)) + line
            start = ""


def _in_blocks(entries: Iterable[_Entry], sign: tuple[str, str], width: int | None) -> Iterator[Line]:
    for names, texts in entries:
        yield from (f"  {line}" for line in wrapped(names, width and width - 2))
        for text in texts:
            first, *rest = wrapped(text, width and width - 6)
            yield [sign, (first, "")]
            yield from (f"      {line}" for line in rest)


def _alike(access: Sequence[AccessChange], fold: Callable[[list[EntityBatch]], Iterable[str]]) -> Iterator[_Entry]:
    """Subjects with the same gains, or losses, share one entry."""
    by_subject = grouped((one.subject, one.batch) for one in access)
    by_texts: dict[tuple[str, ...], list[str]] = {}
    for subject, batches in by_subject.items():
        folded = tuple(fold(batches))
        if folded not in by_texts and len(by_texts) == _MOST_ENTRIES:
            break
        by_texts.setdefault(folded, []).append(printable(subject))
    for texts, subjects in by_texts.items():
        names, shown = ", ".join(subjects[:_MOST_SUBJECTS]), list(texts[:_MOST_LINES])
        if len(subjects) > _MOST_SUBJECTS:
            names += f" and {len(subjects) - _MOST_SUBJECTS:,} more"
        if len(texts) > _MOST_LINES:
            shown.append(f"and {len(texts) - _MOST_LINES:,} more; `-f csv` has every right")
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

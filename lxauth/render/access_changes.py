"""Shows people who gains what, or who loses what: in plain words, or as entitlements.

Each function takes gains or losses, never a mix. Subjects that would get the same text share one entry.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from lxauth.access.batches import EntityBatch
from lxauth.access.comparison import AccessChange
from lxauth.model.model import Model
from lxauth.render.folding import folded_entitlements, folded_names
from lxauth.render.plain_access import plain_phrases
from lxauth.render.terminal import Line
from lxauth.render.wrapping import display_width, narrowed, wrapped
from lxauth.state.inventory import grouped
from lxauth.text.spelling import counted, printable

_MOST_ENTRIES = 25
_MOST_SUBJECTS = 5
_MOST_PHRASES = 12
_MOST_PROJECTS = 3
_WIDEST_SUBJECTS = 30

_Entry = tuple[str, list[str]]
"""The names of some subjects, and the phrases that say what each of them gains or loses."""


def plain_lines(access: Sequence[AccessChange], model: Model, width: int | None) -> Iterator[Line]:
    """Yield the gains or losses in two columns: the subjects, and their access in plain words."""
    entries = list(_entries(access, partial(plain_phrases, model, access[0].is_gain)))
    subject_widths = [display_width(subjects) for subjects, _ in entries]
    indent = max((size for size in subject_widths if size <= _WIDEST_SUBJECTS), default=0) + 4
    for subjects, phrases in entries:
        if display_width(subjects) <= _WIDEST_SUBJECTS:
            left_column = f"  {subjects}"
        else:
            left_column = ""
            for line in wrapped(subjects, narrowed(width, 2)):
                yield f"  {line}"
        if not phrases:
            continue
        for line in wrapped("; ".join(phrases), narrowed(width, indent)):
            yield left_column + " " * (indent - display_width(left_column)) + line
            left_column = ""


def entitlement_lines(access: Sequence[AccessChange], width: int | None) -> Iterator[Line]:
    """Yield the gains or losses as blocks: the subjects, and below them their entitlements after `+` or `-`."""
    sign = ("    + ", "green") if access[0].is_gain else ("    - ", "red")
    for subjects, phrases in _entries(access, _entitlement_phrases):
        for line in wrapped(subjects, narrowed(width, 2)):
            yield f"  {line}"
        for phrase in phrases:
            first_line, *later_lines = wrapped(phrase, narrowed(width, 6))
            yield [sign, (first_line, "")]
            for line in later_lines:
                yield f"      {line}"


def _entries(
    access: Sequence[AccessChange], describe: Callable[[list[EntityBatch]], Iterable[str]]
) -> Iterator[_Entry]:
    """Yield one entry for all the subjects that `describe` gives the same phrases.

    Long lists of subjects, of phrases and of entries are cut, and end with a count of what is left out.
    """
    batches_by_subject = grouped((change.subject, change.batch) for change in access)
    subjects_by_phrases: dict[tuple[str, ...], list[str]] = {}
    for subject, batches in batches_by_subject.items():
        phrases = tuple(describe(batches))
        if phrases not in subjects_by_phrases and len(subjects_by_phrases) == _MOST_ENTRIES:
            break
        subjects_by_phrases.setdefault(phrases, []).append(printable(subject))

    for phrases, subjects in subjects_by_phrases.items():
        names = ", ".join(subjects[:_MOST_SUBJECTS])
        if len(subjects) > _MOST_SUBJECTS:
            names += f" and {len(subjects) - _MOST_SUBJECTS:,} more"
        shown_phrases = list(phrases[:_MOST_PHRASES])
        if len(phrases) > _MOST_PHRASES:
            shown_phrases.append(f"and {len(phrases) - _MOST_PHRASES:,} more; `-f csv` has every right")
        yield names, shown_phrases

    described = sum(len(subjects) for subjects in subjects_by_phrases.values())
    if left_out := len(batches_by_subject) - described:
        yield f"and {counted(left_out, 'more subject')}; `-f csv` has every right", []


def _entitlement_phrases(batches: list[EntityBatch]) -> Iterator[str]:
    """Yield `ENTITLEMENTS on ENTITIES` for each batch, from the server down. The same in many projects is counted."""
    similar: dict[tuple[int, str, tuple[str, ...]], list[EntityBatch]] = {}
    for batch in batches:
        first = batch.entities[0]
        depth = len(first.lineage)
        similar.setdefault((depth, first.type, batch.entitlements), []).append(batch)
    for (_, type, entitlements), similar_batches in sorted(similar.items(), key=lambda item: item[0]):
        entitlements_text = folded_entitlements(entitlements, 6)
        if len(similar_batches) <= _MOST_PROJECTS:
            for batch in similar_batches:
                yield f"{entitlements_text} on {_entities_text(batch)}"
            continue
        entities = counted(sum(len(batch.entities) for batch in similar_batches), type)
        if all(batch.whole for batch in similar_batches):
            entities = f"all {entities}"
        yield f"{entitlements_text} on {entities} in {counted(len(similar_batches), 'project')}"


def _entities_text(batch: EntityBatch) -> str:
    """Name a batch's one entity, or count its entities and name a few. Add the project that borrows them, if any."""
    first = batch.entities[0]
    through = f", through project {batch.through}" if batch.through else ""
    if len(batch.entities) == 1:
        return printable(f"{first}{through}")
    names = folded_names(batch, 4)
    if len(names) == 1:  # They were folded to `all 9 instances`.
        return printable(names[0] + through)
    where = f" in `{first.project}`" if first.project else ""
    return printable(f"{counted(len(batch.entities), first.type)}{where} ({', '.join(names)}){through}")

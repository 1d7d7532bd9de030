"""Shows the answer of `verify`: where lxauth's verdicts differ from LXD's own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.text.records import Record
from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.questions.verify import Mismatch, Verification

_MOST_NAMES = 3
_NO_AND_YES = {
    "type": ("missing", "defined"),
    "entitlement": ("missing", "defined"),
    "listing": ("hidden", "listed"),
    "right": ("denied", "allowed"),
}
"""For each kind of difference, the word for the side that says no, and for the side that says yes."""
_RESULT_STYLES = {"agree": "bold green", "differ": "bold red", "incomplete": "bold yellow"}


def verification_view(answer: Verification) -> View:
    """Return the view of `verify`: whether lxauth and LXD agree, how much was compared, and each difference."""

    def data() -> Record:
        """Return as JSON the result, how much was compared, and each difference."""
        return {
            "result": _result_word(answer),
            "subject": answer.subject,
            "version": answer.version,
            "model": answer.model,
            "entities": answer.entities,
            "rights": answer.rights,
            "differences": [_difference_record(difference) for difference in answer.differences],
            "incomplete": list(answer.gaps),
        }

    return View(
        data=data,
        header=("KIND", "TYPE", "NAME", "PROJECT", "ENTITLEMENT", "LXD", "LXAUTH", "URL"),
        rows=lambda: map(_difference_row, answer.differences),
        lines=lambda output: _lines(output, answer),
    )


def _result_word(answer: Verification) -> str:
    """Return `differ` if there is a difference, else `incomplete` if something could not be compared, else `agree`."""
    if answer.differences:
        return "differ"
    if answer.gaps:
        return "incomplete"
    return "agree"


def _both_answers(difference: Mismatch) -> tuple[str, str]:
    """Return what LXD says and what lxauth says, each as a word such as `allowed` or `hidden`."""
    no, yes = _NO_AND_YES[difference.kind]
    return (yes, no) if difference.by_lxd else (no, yes)


def _difference_record(difference: Mismatch) -> Record:
    """Return one difference between LXD and lxauth as JSON."""
    by_lxd, by_lxauth = _both_answers(difference)
    return {
        "kind": difference.kind,
        "type": difference.type,
        "entity": entity_record(difference.entity) if difference.entity else None,
        "entitlement": difference.entitlement or None,
        "lxd": by_lxd,
        "lxauth": by_lxauth,
    }


def _difference_row(difference: Mismatch) -> list[str]:
    """Return one difference between LXD and lxauth as a CSV row."""
    entity = difference.entity
    name, project, url = (entity.name, entity.project, entity.url) if entity else ("", "", "")
    return [difference.kind, difference.type, name, project, difference.entitlement, *_both_answers(difference), url]


def _lines(output: Output, answer: Verification) -> Iterator[Line]:
    """Yield the result in one line, and then a table in which entities with the same difference share a row."""
    result = _result_word(answer)
    differences = counted(len(answer.differences), "difference") if answer.differences else "no difference"
    scope = f"{counted(answer.rights, 'right')} of {answer.subject} on {counted(answer.entities, 'entity')}"
    yield [(result, _RESULT_STYLES[result]), (f"  {differences} from LXD {answer.version} in {scope}", "")]
    if not answer.differences:
        return

    names_by_cells: dict[tuple[str, ...], list[str]] = {}
    for difference in answer.differences:
        names = names_by_cells.setdefault((difference.type, difference.entitlement, *_both_answers(difference)), [])
        if entity := difference.entity:
            where = f" ({entity.project})" if entity.project else ""
            names.append(printable(entity.short_name + where))
    rows = [[*cells, _names_cell(names)] for cells, names in names_by_cells.items()]
    yield ""
    yield from output.table(("TYPE", "ENTITLEMENT", "LXD", "LXAUTH", "ON"), rows)


def _names_cell(names: list[str]) -> str:
    """Return a table cell with a name on each line. A long list keeps its first few, and counts the others."""
    left_out = len(names) - _MOST_NAMES
    if left_out > 1:  # A count of one would take the line that the name does.
        names = [*names[:_MOST_NAMES], f"and {left_out:,} more"]
    return "\n".join(names)

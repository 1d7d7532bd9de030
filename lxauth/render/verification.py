"""The answer of `verify`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.text.shapes import Record
from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.questions.verify import Mismatch, Verification

_MOST_NAMES = 3
_WORDS = {
    "type": ("missing", "defined"),
    "entitlement": ("missing", "defined"),
    "listing": ("hidden", "listed"),
    "right": ("denied", "allowed"),
}
_STYLES = {"agree": "bold green", "differ": "bold red", "incomplete": "bold yellow"}


def verification_view(answer: Verification) -> View:
    def rows() -> Iterator[list[str]]:
        for one in answer.differences:
            name, project, url = (one.entity.name, one.entity.project, one.entity.url) if one.entity else ("", "", "")
            yield [one.kind, one.type, name, project, one.entitlement, *_sayings(one), url]

    return View(
        lambda: {
            "result": _result(answer),
            "subject": answer.subject,
            "version": answer.version,
            "model": answer.model,
            "entities": answer.entities,
            "rights": answer.rights,
            "differences": list(map(_record, answer.differences)),
            "incomplete": list(answer.gaps),
        },
        ("KIND", "TYPE", "NAME", "PROJECT", "ENTITLEMENT", "LXD", "LXAUTH", "URL"),
        rows,
        lambda output: _lines(answer, output),
    )


def _result(answer: Verification) -> str:
    return "differ" if answer.differences else "incomplete" if answer.gaps else "agree"


def _sayings(difference: Mismatch) -> tuple[str, str]:
    """LXD's, then lxauth's."""
    words = _WORDS[difference.kind]
    return words[difference.by_lxd], words[not difference.by_lxd]


def _record(difference: Mismatch) -> Record:
    lxd, lxauth = _sayings(difference)
    return {
        "kind": difference.kind,
        "type": difference.type,
        "entity": difference.entity and entity_record(difference.entity),
        "entitlement": difference.entitlement or None,
        "lxd": lxd,
        "lxauth": lxauth,
    }


def _lines(answer: Verification, output: Output) -> Iterator[Line]:
    result = _result(answer)
    found = counted(len(answer.differences), "difference") if answer.differences else "no difference"
    scope = f"{counted(answer.rights, 'right')} of {answer.subject} on {counted(answer.entities, 'entity')}"
    yield [(result, _STYLES[result]), (f"  {found} from LXD {answer.version} in {scope}", "")]
    alike: dict[tuple[str, ...], list[str]] = {}
    for one in answer.differences:
        names = alike.setdefault((one.type, one.entitlement, *_sayings(one)), [])
        if entity := one.entity:
            names.append(printable(entity.short_name + (f" ({entity.project})" if entity.project else "")))
    if alike:
        yield ""
        rows = [[*key, _folded(names)] for key, names in alike.items()]
        yield from output.table(("TYPE", "ENTITLEMENT", "LXD", "LXAUTH", "ON"), rows)


def _folded(names: list[str]) -> str:
    rest = len(names[_MOST_NAMES:])
    return "\n".join([*names[:_MOST_NAMES], f"and {rest:,} more"] if rest > 1 else names)

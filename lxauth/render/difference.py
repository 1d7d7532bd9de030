"""The answer of `diff`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, cast

from lxauth.questions.diff.difference import Difference
from lxauth.render.output import Output, View
from lxauth.render.preview import Detail, preview_lines, preview_view
from lxauth.render.risks import risk_records
from lxauth.render.terminal import Line
from lxauth.state.changes import Change
from lxauth.text.shapes import Record
from lxauth.text.times import minute, timestamp

if TYPE_CHECKING:
    from lxauth.activity.authors import Authorship


def difference_view(difference: Difference, detail: Detail = Detail.PLAIN) -> View:
    changes, impact, restoring = difference.changes, difference.impact, difference.restoring

    def lines(output: Output) -> Iterator[Line]:
        if not (changes or any(impact) or difference.gaps):
            yield "No differences."
        yield from preview_lines(output, changes, impact, difference.risks, difference.model, detail)
        if restoring:
            yield [("To restore the dropped grants", "bold")]
        yield from ([("  ", ""), (command, "cyan")] for command in restoring)

    more = {"risks": risk_records(difference.risks), "restore": restoring, "notes": list(difference.notes)}
    return preview_view(changes, impact, detail, more)._replace(lines=lines)


# MERGED (authors): Adds to the answer of `diff` who made each change.


def with_authors(view: View, changes: Sequence[Change], authors: Sequence[Authorship]) -> View:
    pairs = list(zip(changes, authors, strict=True))

    def data() -> Record:
        record = cast(Record, view.data())
        keys = ({"by": x.by, "at": timestamp(x.at), "candidates": list(x.candidates)} for x in authors)
        return {**record, "changes": [{**one, **more} for one, more in zip(record["changes"], keys, strict=True)]}

    def rows() -> Iterator[Sequence[str]]:
        yield from view.rows()
        yield from (["author", author.by or "", "", str(change)] for change, author in pairs)

    def lines(output: Output) -> Iterator[Line]:
        yield from view.lines(output) if view.lines else ()
        if pairs:
            yield [("Made by", "bold")]
        yield from (f"  {change}: {_text(author)}" for change, author in pairs)

    return view._replace(data=data, rows=rows, lines=lines)


def _text(author: Authorship) -> str:
    if author.by and author.at:
        return f"{author.by}, {minute(author.at)} UTC"
    guess = f"; perhaps {' or '.join(author.candidates)}" if author.candidates else ""
    return f"cannot tell, since {author.reason}{guess}"

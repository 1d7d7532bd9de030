"""Shows the answer of `diff`: what changed between two states, and if a recording tells, who made each change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, cast

from lxauth.questions.diff.difference import Difference
from lxauth.render.output import Output, View
from lxauth.render.preview import Detail, preview_comment, preview_lines, preview_view
from lxauth.render.risks import risk_records
from lxauth.render.terminal import Line
from lxauth.state.changes import Change
from lxauth.text.records import Record
from lxauth.text.times import format_minute, format_timestamp

if TYPE_CHECKING:
    from lxauth.activity.authors import Authorship
    from lxauth.render.comment import Comment


def difference_view(difference: Difference, detail: Detail = Detail.PLAIN) -> View:
    """Return the view of `diff`: the changes, risks, gains and losses, and the commands that restore dropped grants."""
    changes, impact = difference.changes, difference.impact
    restore_commands = difference.restoring

    def lines(output: Output) -> Iterator[Line]:
        """Yield the differences for people, and then the commands that restore dropped grants."""
        if not (difference.differs or difference.gaps):
            yield "No differences."
        yield from preview_lines(output, changes, impact, difference.risks, difference.model, detail)
        if restore_commands:
            yield [("To restore the dropped grants", "bold")]
        for command in restore_commands:
            yield [("  ", ""), (command, "cyan")]

    def comment() -> Comment:
        """Return the differences as a comment on a pull request."""
        title = f"lxauth diff: {_outcome(difference)}"
        whole = preview_comment(title, changes, impact, difference.risks, difference.model, detail)
        return whole._replace(sections={**whole.sections, "To restore the dropped grants": restore_commands})

    extra_keys = {"risks": risk_records(difference.risks), "restore": restore_commands, "notes": list(difference.notes)}
    return preview_view(changes, impact, detail, extra_keys)._replace(lines=lines, comment=comment)


def _outcome(difference: Difference) -> str:
    """Return the result of a comparison in a few words."""
    if difference.differs:
        return "access differs"
    return "not all could be compared" if difference.gaps else "no differences"


def with_authors(view: View, changes: Sequence[Change], authors: Sequence[Authorship]) -> View:
    """Return the view of `diff` with who made each change, and when, added to every format."""
    authored_changes = list(zip(changes, authors, strict=True))

    def data() -> Record:
        """Return the diff's JSON, with the author and time added to each change."""
        record = cast(Record, view.data())
        change_records = [
            {**change, "by": author.by, "at": format_timestamp(author.at), "candidates": list(author.candidates)}
            for change, author in zip(record["changes"], authors, strict=True)
        ]
        return {**record, "changes": change_records}

    def rows() -> Iterator[Sequence[str]]:
        """Yield the diff's CSV rows, and then a row for each change's author."""
        yield from view.rows()
        for change, author in authored_changes:
            yield ["author", author.by or "", "", str(change)]

    def lines(output: Output) -> Iterator[Line]:
        """Yield the diff's text, and then a section that says who made each change."""
        if view.lines:
            yield from view.lines(output)
        if authored_changes:
            yield [("Made by", "bold")]
        yield from author_lines()

    def comment() -> Comment:
        """Return the diff's comment, with a last section that says who made each change."""
        assert view.comment
        whole = view.comment()
        return whole._replace(sections={**whole.sections, "Made by": author_lines()})

    def author_lines() -> Iterator[Line]:
        """Return a line for each change, with its author."""
        return (f"  {change}: {_author_text(author)}" for change, author in authored_changes)

    return view._replace(data=data, rows=rows, lines=lines, comment=comment)


def _author_text(author: Authorship) -> str:
    """Return who made a change and when, or else why that cannot be told and who it may have been."""
    if author.by and author.at:
        return f"{author.by}, {format_minute(author.at)} UTC"
    guess = f"; perhaps {' or '.join(author.candidates)}" if author.candidates else ""
    return f"cannot tell, since {author.reason}{guess}"

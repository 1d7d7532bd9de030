"""Shows an answer as Markdown for a comment on a pull request: a summary, and then its sections as preformatted text.

Names appear only inside code blocks. Nothing else keeps a forge from turning `@name` or `#1` into a mention or a link.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lxauth.render.terminal import Line, line_text
from lxauth.render.wrapping import entry_lines
from lxauth.text.spelling import counted

WIDTH = 100
"""The width to which text is wrapped, whatever the terminal's."""
_MOST_CHARACTERS = 58_000
"""What all code blocks together may hold. With the headings, a comment stays under 60,000 characters."""
_LONGEST_LINE = 1_000
_LONGEST_FENCE = 20


class Comment(NamedTuple):
    """An answer in the parts of a comment."""

    title: str
    """The command, and its result in a few words. Like `facts`, it must have no name in it."""
    facts: Sequence[str]
    """The counts that sum the answer up."""
    sections: Mapping[str, Iterable[Line]]
    """The lines under each heading. A section with no line is left out."""


def comment_text(comment: Comment, gaps: Sequence[str], warnings: Iterable[str], notes: Iterable[str]) -> str:
    """Return the comment as Markdown. It has the run's messages too, since its reader sees no standard error."""
    lines = [f"## {comment.title}", ""]
    if gaps:
        lines.append("- **This answer is incomplete.**")
    lines += [f"- {fact}" for fact in comment.facts]

    sections = {
        "Not checked": message_lines(gaps),
        **comment.sections,
        "Warnings": message_lines(warnings),
        "Notes": message_lines(notes),
    }
    blocks = {heading: list(map(_block_line, section)) for heading, section in sections.items()}
    blocks = {heading: block for heading, block in blocks.items() if block}
    rooms = _fair_shares({heading: sum(map(len, block)) for heading, block in blocks.items()})
    for heading, block in blocks.items():
        lines += ["", f"### {heading}", "", *_code_block(block, rooms[heading])]
    return "\n".join(lines) + "\n"


def message_lines(messages: Iterable[str]) -> Iterator[Line]:
    """Yield each message, wrapped, with its later lines indented."""
    for message in messages:
        yield from entry_lines(message, WIDTH)


def _block_line(line: Line) -> str:
    """Return a line as a code block holds it, with its newline. One that is too long is cut."""
    text = line_text(line).rstrip("\n")
    if len(text) > _LONGEST_LINE:
        text = f"{text[:_LONGEST_LINE]}..."
    # A run of backticks calls for a longer fence, and some readers of Markdown count only so many.
    return re.sub(f"`{{{_LONGEST_FENCE},}}", "`...`", text) + "\n"


def _fair_shares(sizes: Mapping[str, int]) -> dict[str, int]:
    """Divide the room among the sections, so that a long one cannot push a short one out."""
    shares: dict[str, int] = {}
    room = _MOST_CHARACTERS
    for heading in sorted(sizes, key=sizes.__getitem__):
        shares[heading] = min(sizes[heading], room // (len(sizes) - len(shares)))
        room -= shares[heading]
    return shares


def _code_block(lines: Sequence[str], room: int) -> Iterator[str]:
    """Yield a fenced block with as many of the lines as fit the room, and then a count of the others."""
    shown = []
    for line in lines:
        room -= len(line)
        if room < 0:
            break
        shown.append(line)
    text = "".join(shown)
    longest_run = max(map(len, re.findall("`+", text)), default=0)
    fence = "`" * max(longest_run + 1, 3)
    yield f"{fence}text\n{text}{fence}"
    if left_out := len(lines) - len(shown):
        yield ""
        yield f"**This is cut short by {counted(left_out, 'line')}.** The other formats have the rest."

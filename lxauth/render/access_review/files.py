"""Chooses how to render a review for each format, and recognises a file that holds one.

Each format's module is imported only when it is used: the page, for one, needs Jinja.
"""

from __future__ import annotations

import io
import re
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

from lxauth.render.output import FORMATS, Output, View
from lxauth.text.destination import FileKind

if TYPE_CHECKING:
    from lxauth.questions.review.answer import Review

REVIEW_FORMATS = (*FORMATS, "markdown", "html")
SUFFIXES = {
    ".html": "html",
    ".htm": "html",
    ".md": "markdown",
    ".markdown": "markdown",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".csv": "csv",
    ".json": "json",
    ".txt": "table",
}
"""The format that each ending of a file's name stands for."""
_FILE_STARTS = (
    r'<!DOCTYPE html>\s*<html lang="en" data-format="lxauth-review"',
    r'\{?\s*"?format"?: "?lxauth-review',  # JSON and YAML
    r"SUBJECT,PROJECT,ADMINISTRATOR,CAN,",
    r"(# )?Access review of .*\s+LXD .* by lxauth",  # Markdown and plain text
)
REVIEW_FILE = FileKind("review", lambda text: any(re.match(start, text) for start in _FILE_STARTS))


def render_review(review: Review, format: str, details: bool = False) -> View | str:
    """Return a review as finished text for HTML and Markdown, and as a view for any other format."""
    if format == "html":
        from lxauth.render.access_review.page import review_page

        return review_page(review, details)
    if format == "markdown":
        from lxauth.render.access_review.markdown import review_markdown

        return review_markdown(review, details)
    from lxauth.render.access_review.view import review_view

    return review_view(review, details)


def review_file_text(review: Review, output: Output, details: bool = False) -> str:
    """Return a review as the text of a file. Plain text also has the notes and gaps that a terminal gets on stderr."""
    rendered = render_review(review, output.format, details)
    if isinstance(rendered, str):
        return rendered
    from lxauth.render.access_review.view import with_gaps_and_notes

    output.terminal.end_progress()
    # Unlike a StringIO, this has an encoding, from which the terminal learns that it may write Unicode.
    with io.TextIOWrapper(io.BytesIO(), "utf-8") as captured, redirect_stdout(captured):
        output.show(with_gaps_and_notes(rendered, review))
        captured.seek(0)
        return captured.read()

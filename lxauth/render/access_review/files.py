"""A review's formats, and how to tell its file from another."""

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
    **dict.fromkeys((".html", ".htm"), "html"),
    **dict.fromkeys((".md", ".markdown"), "markdown"),
    **dict.fromkeys((".yaml", ".yml"), "yaml"),
    ".csv": "csv",
    ".json": "json",
    ".txt": "table",
}
_STARTS = (
    r'<!DOCTYPE html>\s*<html lang="en" data-format="lxauth-review"',
    r'\{?\s*"?format"?: "?lxauth-review',
    r"SUBJECT,PROJECT,ADMINISTRATOR,CAN,",
    r"(# )?Access review of .*\s+LXD .* by lxauth",
)
REVIEW_FILE = FileKind("review", lambda text: any(re.match(start, text) for start in _STARTS))


def shown_as(review: Review, format: str, details: bool = False) -> View | str:
    if format == "html":
        from lxauth.render.access_review.page import review_page

        return review_page(review, details)
    if format == "markdown":
        from lxauth.render.access_review.markdown import review_markdown

        return review_markdown(review, details)
    from lxauth.render.access_review.view import review_view

    return review_view(review, details)


def review_text(review: Review, output: Output, details: bool = False) -> str:
    """What would be printed, with the notes and gaps that a terminal gets on stderr."""
    shown = shown_as(review, output.format, details)
    if isinstance(shown, str):
        return shown
    from lxauth.render.access_review.view import with_limits

    output.terminal.end_progress()
    with io.TextIOWrapper(io.BytesIO(), "utf-8") as text, redirect_stdout(text):
        output.show(with_limits(shown, review))
        text.seek(0)
        return text.read()

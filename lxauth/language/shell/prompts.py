"""Takes a terminal's prompts out of text that was copied from one."""

from __future__ import annotations

import re

_PLACE = r"(?:\([\w.-]+\) )?(?:\[[\w.-]+@[^\]\n]+\]|[\w.-]+@[\w.-]+(?::[^\s$#%]*| [~\w./-]+ )?|bash-[\d.]+)"
_PROMPT = rf"(?:{_PLACE}[$#%]|[$%❯])"  # noqa: RUF001
_FIRST_PROMPT = re.compile(rf"\s*{_PROMPT}(?: |$)")
_ANY_PROMPT = re.compile(rf"^[ \t]*(?:{_PROMPT}|>) ", re.MULTILINE)
"""With the `>` before a line that continues a command."""


def starts_with_prompt(text: str) -> bool:
    return _FIRST_PROMPT.match(text) is not None


def without_prompts(text: str) -> str:
    """Return the text without its prompts, if it starts with one. Every line keeps its number."""
    return _ANY_PROMPT.sub("", text) if starts_with_prompt(text) else text

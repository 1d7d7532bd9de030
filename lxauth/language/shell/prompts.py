"""Takes a terminal's prompts out of text that was copied from one."""

from __future__ import annotations

import re

_PLACE = r"(?:\([\w.-]+\) )?(?:\[[\w.-]+@[^\]\n]+\]|[\w.-]+@[\w.-]+(?::[^\s$#%]*| [~\w./-]+ )?|bash-[\d.]+)"
_THEMED = r"\u279c +\S+(?: git:\(\S+\))?(?: \u2717)?|PS [^>\n]*>"
_PROMPT = rf"(?:{_PLACE}[$#%]|[$%\u276f]|\++|{_THEMED})"
"""A `+` is what `set -x` puts before each command."""
_ROOT_PROMPT = r"#(?= (?:sudo )?lxc )"
"""It is a comment, except among other prompts or where the text has nothing else."""
_FIRST_PROMPT = re.compile(rf"\s*{_PROMPT}(?: |$)|(?:\s*{_ROOT_PROMPT}[^\n]*$)+\s*\Z", re.MULTILINE)
_NO_COMMAND = re.compile(rf"^[ \t]*(?:{_PROMPT}|{_ROOT_PROMPT}|>) |^[+|].*[+|]$", re.MULTILINE)
"""A prompt, the `>` before a line that continues a command, or a line of a table that `lxc` printed."""


def starts_with_prompt(text: str) -> bool:
    return _FIRST_PROMPT.match(text) is not None


def without_prompts(text: str) -> str:
    """Return the text without its prompts, if it starts with one. Every line keeps its number."""
    return _NO_COMMAND.sub("", text) if starts_with_prompt(text) else text

"""The severities of findings. It is a module of its own so that options can be checked without loading the rules."""

from lxauth.errors import UsageError
from lxauth.text.spelling import quoted_list

SEVERITIES = ("info", "low", "medium", "high")


def severities_from(word: str) -> tuple[str, ...]:
    """Return the named severity and all graver ones, as `--fail-on WORD` stops at them. `never` gives none."""
    levels = (*SEVERITIES, "never")
    if word.lower() not in levels:
        raise UsageError(f"no severity `{word}`", f"use {quoted_list(levels, 'or')}")
    return SEVERITIES[levels.index(word.lower()) :]

"""How grave a finding is."""

from lxauth.errors import UsageError
from lxauth.text.spelling import series

SEVERITIES = ("info", "low", "medium", "high")


def severities_from(word: str) -> tuple[str, ...]:
    """Those that `--fail-on WORD` stops at."""
    levels = (*SEVERITIES, "never")
    if word.lower() not in levels:
        raise UsageError(f"no severity `{word}`", f"use {series(levels, 'or')}")
    return SEVERITIES[levels.index(word.lower()) :]

"""Decides whether a command's unknown arguments can be taken for names."""

from __future__ import annotations

import re

from lxauth.language.lxc.syntax import SETTINGS, ParsedLine
from lxauth.language.placeholders import Extent, NotKnown, extent_of, has_unknown, sources_of

_NO_NAMES = ("", "REMOTE:", "FILTER", "COMMAND")
"""The places in a usage that take no name. The first is beyond its end."""
_IS_FOR_FLAGS = re.compile(r"(?i)(?<![a-z])(opts?|options?|flags?|args?|params|extra)(?![a-z])").search


def require_names(line: ParsedLine, used_as_names: set[str]) -> None:
    """Raise `NotKnown` if an unknown argument may hold flags, such as `--project`.

    An unquoted variable may hold any number of words. It is a name if it alone fills a place that takes one, or if an
    earlier command could only have meant it so. The variables that this command shows to be names are added to
    `used_as_names`. One that is called such as `LXC_ARGS` is never taken for a name.
    """
    if not has_unknown("".join(line.arguments)):
        return
    slots = line.slots
    required = [word.rstrip(".") for word in line.branch.command.usage.split()] if line.branch.command else []
    for index, (word, slot) in enumerate(zip(line.arguments, slots, strict=True)):
        extent = extent_of(word)
        is_after_dashes = index >= line.arguments_before_dashes
        if extent is None or (is_after_dashes and slot == "COMMAND"):
            continue
        is_value = slot == SETTINGS and slots.count(slot) == 2
        if extent is Extent.LIST:
            raise NotKnown("a list of arguments", word)
        may_split = extent is Extent.UNQUOTED and not is_after_dashes
        is_alone = slot not in _NO_NAMES and (slots.count(slot) == 1 or is_value)
        if may_split and (_IS_FOR_FLAGS(word) or not (is_alone or used_as_names.issuperset(sources_of(word)))):
            raise NotKnown("an argument that may hold flags", word)
        if is_alone and (not may_split or slot in required):
            used_as_names.update(sources_of(word))

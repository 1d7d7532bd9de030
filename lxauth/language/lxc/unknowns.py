"""Decides whether a command's unknown arguments can be taken for names."""

from __future__ import annotations

from lxauth.language.lxc.syntax import SETTINGS, ParsedLine
from lxauth.language.placeholders import Extent, NotKnown, extent_of, has_unknown, sources_of

_NO_NAMES = ("", "REMOTE:", "FILTER", "COMMAND")
"""The places in a usage that take no name. The first is beyond its end."""


def require_names(line: ParsedLine, used_as_names: set[str]) -> None:
    """Raise `NotKnown` if an unknown argument may hold flags, such as `--project`.

    An unquoted variable may hold any number of words. It is a name if it alone fills a place that takes one, or if an
    earlier command used it so. The variables that this command uses so are added to `used_as_names`.
    """
    if not has_unknown("".join(line.arguments)):
        return
    slots = line.slots
    for index, (word, slot) in enumerate(zip(line.arguments, slots, strict=True)):
        extent = extent_of(word)
        is_after_dashes = index >= line.arguments_before_dashes
        if extent is None or (is_after_dashes and slot == "COMMAND"):
            continue
        is_value = slot == SETTINGS and slots.count(slot) == 2
        if extent is Extent.LIST:
            raise NotKnown("a list of arguments", word)
        if slot not in _NO_NAMES and (slots.count(slot) == 1 or is_value):
            used_as_names.update(sources_of(word))
        elif extent is Extent.UNQUOTED and not is_after_dashes and not used_as_names.issuperset(sources_of(word)):
            raise NotKnown("an argument that may hold flags", word)

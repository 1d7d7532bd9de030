"""What `lxc`'s own configuration adds to a command line."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class LxcConfig(NamedTuple):
    aliases: Mapping[str, str] = {}

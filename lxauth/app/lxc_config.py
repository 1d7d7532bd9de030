"""Reads the `config.yml` at hand, for what it adds to a pasted command."""

from __future__ import annotations

from collections.abc import Mapping

from lxauth.language.lxc.config import LxcConfig


def read_lxc_config(environ: Mapping[str, str], remote: str | None) -> LxcConfig:
    """`remote` is the one that lxauth is connected to, or None for a snapshot."""
    return LxcConfig()

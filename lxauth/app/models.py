"""Chooses the model for a server."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from lxauth.model.callers import with_callers
from lxauth.model.families import FAMILIES, Family, family_model, family_of
from lxauth.model.model import Model
from lxauth.state.entity import type_of
from lxauth.state.state import State
from lxauth.state.types import TYPES
from lxauth.text.files import file_label, read_text


def load_model(path: str | Path) -> Model:
    from lxauth.model import dsl

    parents = {row.name: row.parent for row in TYPES.values()}
    return with_callers(dsl.parse_dsl(read_text(path, "the model", dsl.MAX_BYTES), file_label(path), parents))


@cache
def _built_in(family: Family) -> Model:
    return with_callers(family_model(family))


def model_for(state: State) -> Model:
    if family := family_of(state.server.release):
        return _built_in(family)
    from lxauth.model.newer import extended

    offered = {(type, name) for type, names in state.server.offered.items() for name in names}
    granted = {(type_of(ref), name) for group in state.groups.values() for name, ref in group.grants}
    return with_callers(extended(family_model(FAMILIES[-1]), offered | granted))


def newer_server_warning(state: State) -> str:
    if family_of(state.server.release):
        return ""
    newest = FAMILIES[-1].name
    return f"LXD {state.server.version} is newer than lxauth knows; using {newest}'s rules (see `lxauth verify`)"

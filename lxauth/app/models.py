"""Chooses the model for a server."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from lxauth.model.callers import with_callers
from lxauth.model.families import Family, family_model, family_of
from lxauth.model.model import Model
from lxauth.state.features import Feature
from lxauth.state.state import State
from lxauth.state.types import TYPES
from lxauth.text.files import MIB, file_label, read_text


def load_model(path: str | Path) -> Model:
    from lxauth.model.dsl import parse_dsl

    parents = {row.name: row.parent for row in TYPES.values()}
    return with_callers(parse_dsl(read_text(path, "the model", MIB), file_label(path), parents))


@cache
def _built_in(family: Family) -> Model:
    return with_callers(family_model(family))


def model_for(state: State) -> Model:
    server = state.server
    if not server.has(Feature.UNREAD_RELEASE):
        return _built_in(family_of(server))
    from lxauth.model.newer import fitted

    return with_callers(fitted(family_model(family_of(server)), server))

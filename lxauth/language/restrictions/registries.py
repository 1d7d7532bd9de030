"""Judges the registry from which an image comes."""

from __future__ import annotations

from lxauth.language.api.body import Body
from lxauth.language.registries import BUILT_IN, added_registries, origin_of
from lxauth.language.restrictions.project import Project, Refusal, entries

_KEY = "restricted.registries"
_ALL, _NONE, _BUILT_IN = "allow", "block", "builtin"


def judge_registry(project: Project, source: Body) -> None:
    state = project.state
    origin = origin_of(state, source)
    if origin is None or not any(origin):
        return
    value = project.restriction(_KEY)
    if value in (None, _ALL):
        return
    listed = [] if value == _NONE else entries(value or "")
    if not origin.may_match:
        _require(project, origin.name or origin.new_name, listed)
    elif set(listed) <= {_BUILT_IN, *BUILT_IN}:
        project.refuse(Refusal(_KEY, "the registries that are not built in", advice="name the image's registry"))
    elif "image_registry" in state.gaps or not {*added_registries(state), origin.new_name} <= {*listed, ""}:
        project.doubt(_KEY, "lxauth cannot see which registry has the image server's address")


def _require(project: Project, name: str, listed: list[str]) -> None:
    is_keyword = name in (_ALL, _NONE, _BUILT_IN)  # As an entry, it would mean something else.
    if (name in listed and not is_keyword) or (name in BUILT_IN and _BUILT_IN in listed):
        return
    project.refuse(Refusal(_KEY, f"image registry {name}", None if is_keyword else name))

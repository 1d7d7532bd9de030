"""Judges the registry from which an image comes."""

from __future__ import annotations

from lxauth.simulation.api.request import Body
from lxauth.simulation.registries import BUILT_IN, added_registries, origin_of
from lxauth.simulation.restrictions.project import Project, Refusal, entries

_KEY = "restricted.registries"
_ALL, _NONE, _BUILT_IN = "allow", "block", "builtin"


def judge_registry(project: Project, source: Body) -> None:
    """Record a refusal, or a doubt, if `restricted.registries` does not list the registry of a request's `source`."""
    state = project.state
    origin = origin_of(state, source)
    if origin is None or not (origin.name or origin.may_match or origin.new_name):
        return
    value = project.restriction(_KEY)
    if value is None or value == _ALL:
        return
    listed = [] if value == _NONE else entries(value)
    if not origin.may_match:
        _require_listed(project, origin.name or origin.new_name, listed)
    elif set(listed) <= {_BUILT_IN, *BUILT_IN}:
        project.refuse(Refusal(_KEY, "the registries that are not built in", advice="name the image's registry"))
    elif "image_registry" in state.gaps or not {*added_registries(state), origin.new_name} <= {*listed, ""}:
        project.doubt(_KEY, "lxauth cannot see which registry has the image server's address")


def _require_listed(project: Project, name: str, listed: list[str]) -> None:
    """Refuse a registry unless the list has it, by its name or as `builtin`."""
    is_keyword = name in (_ALL, _NONE, _BUILT_IN)  # As an entry, it would mean something else.
    if (name in listed and not is_keyword) or (name in BUILT_IN and _BUILT_IN in listed):
        return
    project.refuse(Refusal(_KEY, f"image registry {name}", None if is_keyword else name))

"""From what an action requires to the grants that give it."""

from __future__ import annotations

from collections.abc import Iterable

from lxauth.access.context import Context
from lxauth.access.group_rules import Granted, can_carry_grants, unviewable_projects
from lxauth.language.requirements import Requirement
from lxauth.model.model import Model
from lxauth.state.entity import Entity
from lxauth.state.principals import Power

_MOST_SINGLE_GRANTS = 20


def narrowest_grant(context: Context, requirement: Requirement, above: str = "") -> Granted | None:
    """The grant that meets the requirement and gives least besides. With `above`, none on an entity of that type."""
    model = context.model
    options = [
        (depth, len(model.implied(level.type, name)), name, level)
        for relation, entity in context.authorizer.goals(Power.GROUPS, requirement.target, requirement.entitlement)
        for depth, level in enumerate(entity.lineage)
        for name in model.sources(entity.type, relation).get(level.type, ())
        if level.type != above and name in model.grantable(level.type) and can_carry_grants(level)
    ]
    if not options:
        return None
    _, _, name, level = min(options, key=lambda option: option[:3])
    return level, name


def grants_for(context: Context, requirements: Iterable[Requirement]) -> list[Granted]:
    """One grant for each requirement, or one on the project in place of a great many on its instances."""
    requirements = worth_granting(requirements)
    above = "instance" if len(requirements) > _MOST_SINGLE_GRANTS else ""
    return list(dict.fromkeys(filter(None, (narrowest_grant(context, one, above) for one in requirements))))


def worth_granting(requirements: Iterable[Requirement]) -> list[Requirement]:
    """A right that is only perhaps needed is not given unasked, except the events on which `lxc` may wait."""
    return [one for one in requirements if not one.unconfirmed or one.entitlement == "can_view_events"]


def missing_views(model: Model, held: list[Granted], added: list[Granted]) -> list[Entity]:
    """The projects that the added grants touch, and that the group must be able to view before LXD stores them."""
    already = unviewable_projects(model, [*held, *added])
    return [project for project in unviewable_projects(model, added) if project in already]

"""From words, and from what an action requires, to the grants that give it."""

from __future__ import annotations

from collections.abc import Iterable

from lxauth.access.context import Context
from lxauth.access.group_rules import Granted, can_carry_grants, unviewable_entities, unviewable_projects
from lxauth.errors import UnknownName, UsageError
from lxauth.language.action import Action
from lxauth.language.pasted import Pasted
from lxauth.language.phrase_actions import action_on, checked_entitlement
from lxauth.language.requirements import Requirement
from lxauth.language.tasks import tasks_on
from lxauth.language.words import Phrase, words_for
from lxauth.model.model import Model
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import Entity
from lxauth.state.principals import Power
from lxauth.text.spelling import shell_words

_MOST_SINGLE_GRANTS = 20


def action_to_grant(context: Context, phrase: Phrase, word: str, in_policy: bool = False) -> Action:
    """One of the entitlements or tasks between the phrase's commas, on an entity that exists and can take it."""
    if "idp_groups" in phrase.keys:
        raise UsageError(f"`idp_groups=` describes a subject, and a {'permission' if in_policy else 'grant'} has none")
    has_task = any(one.strip() in tasks_on(phrase.type) for one in (phrase.entitlement or "").split(","))
    keys = {} if has_task else phrase.keys
    name = checked_entitlement(context.model, phrase._replace(entitlement=word or None, keys=keys))
    action = action_on(context.names, context.names.existing(phrase), name, phrase.keys)
    if action.is_compound or name in context.model.grantable(phrase.type):
        return action
    hint = ""
    if nearest := narrowest_grant(context, Requirement(action.target, name)):
        on, role = nearest
        hint = f"grant {role} on {on}" if in_policy else f"it comes with `{shell_words(words_for(on, role))}`"
    raise UsageError(f"nothing can be granted on type {phrase.type}", hint)


def command_to_grant(context: Context, pasted: Pasted) -> Action:
    """A command or request that is understood, with what a group's members need for it as its requirements."""
    action = context.action(pasted)
    if action.doubt and not action.reaches_server:
        raise UsageError(action.doubt, "; ".join(action.notes))
    asked_of_groups = [one for one in action.obstacles if one.certain and one.applies_to(Power.GROUPS)]
    needs = (
        *action.requirements,
        *(one.unless for one in asked_of_groups if one.unless and not (one.setting or one.advice)),
    )
    for target in (one.target for one in needs if one.target.unseen and not one.target.follows_parent):
        raise UnknownName(f"no {target.entity} is in sight", target.unseen)
    return action._replace(requirements=needs)


def parts_of(model: Model, type: str, role: str) -> list[str]:
    """The `can_` entitlements that a role gives on its own entity."""
    return sorted(name for of, name in model.implied(type, role) if of == type and name.startswith("can_"))


def narrowest_grant(context: Context, requirement: Requirement, above: str = "") -> Granted | None:
    """The grant that meets the requirement and gives least besides. With `above`, none on an entity of that type."""
    model = context.model
    if not requirement.target.in_list and name_flaw(requirement.target.entity):
        return None
    ranks = {
        (level, name): (depth, len(model.implied(level.type, name)), name)
        for relation, entity in context.authorizer.goals(Power.GROUPS, requirement.target, requirement.entitlement)
        for depth, level in enumerate(entity.lineage)
        for name in model.sources(entity.type, relation).get(level.type, ())
        if level.type != above and name in model.grantable(level.type) and can_carry_grants(level)
    }
    return min(ranks, key=ranks.__getitem__, default=None)


def grants_for(context: Context, requirements: Iterable[Requirement]) -> list[Granted]:
    """One grant for each requirement, or one on the project in place of a great many on its instances."""
    requirements = worth_granting(requirements)
    above = "instance" if len(requirements) > _MOST_SINGLE_GRANTS else ""
    return list(dict.fromkeys(filter(None, (narrowest_grant(context, one, above) for one in requirements))))


def worth_granting(requirements: Iterable[Requirement]) -> list[Requirement]:
    """A right that is only perhaps needed is not given unasked, except the events on which `lxc` may wait."""
    return [one for one in requirements if not one.unconfirmed or one.entitlement == "can_view_events"]


def missing_views(context: Context, held: list[Granted], added: list[Granted]) -> list[Entity]:
    """What the group must be able to view before LXD stores the added grants."""
    model, everything = context.model, [*held, *added]
    already = unviewable_projects(model, everything)
    projects = [project for project in unviewable_projects(model, added) if project in already]
    # LXD checks the whole group at each write, so older grants get their views with the first new one.
    is_written = projects or not set(added) <= set(held)
    named = {entity for entity, _ in added}
    others = unviewable_entities(context.state.server, model, everything)
    return projects + (others if is_written or named.intersection(others) else [])

"""From words, and from what an action requires, to the grants that give it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from lxauth.access.actions import met
from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.groups import Granted, can_carry_grants, unviewable_entities, unviewable_projects
from lxauth.access.verdict import ALLOWED
from lxauth.actions.action import Action
from lxauth.actions.pasted import Pasted
from lxauth.actions.phrases import action_on, checked_entitlement
from lxauth.errors import UnknownName, UsageError
from lxauth.model.descriptions import describe
from lxauth.model.model import Model
from lxauth.simulation.requirements import Requirement
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import Power
from lxauth.text.notes import NoteKind, as_notes
from lxauth.text.spelling import lowered, numbered, plural, shell_words
from lxauth.words.phrase import Phrase, reject_claims, words_for
from lxauth.words.tasks import tasks_on

_MOST_SINGLE_GRANTS = 20
_MOST_SINGLE_INSTANCES = 10


def action_to_grant(context: Context, phrase: Phrase, word: str, in_policy: bool = False) -> Action:
    """One of the entitlements or tasks between the phrase's commas, on an entity that exists and can take it."""
    reject_claims(phrase.keys, f"a {'permission' if in_policy else 'grant'} has none")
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
    action = context.action(pasted, is_write=True)
    if action.doubt and not action.reaches_server:
        raise UsageError(action.doubt, "; ".join(action.notes))
    if typos := [note for note in as_notes(action.notes) if note.kind is NoteKind.MISTYPED_REMOTE]:
        hint = "correct the remote, or take it out of the command"
        raise UnknownName("the command names a remote that `lxc`'s configuration lacks", hint, typos)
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
    if requirement.target.why_any:
        above = requirement.target.entity.type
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
    instances = {one.target.entity.ref for one in requirements if one.target.entity.type == "instance"}
    is_many = len(requirements) > _MOST_SINGLE_GRANTS and len(instances) > _MOST_SINGLE_INSTANCES
    above = "instance" if is_many else ""
    return list(dict.fromkeys(filter(None, (narrowest_grant(context, one, above) for one in requirements))))


def _giving(context: Context, need: Requirement) -> set[tuple[str, str]]:
    """Return each grant that would meet the requirement by itself, as its entity's ref and its entitlement."""
    return {
        (level.ref, name)
        for relation, entity in context.authorizer.goals(Power.GROUPS, need.target, need.entitlement)
        for level in entity.lineage
        for name in context.model.sources(entity.type, relation).get(level.type, ())
    }


def gives(context: Context, grants: Iterable[Granted], need: Requirement) -> bool:
    """Return whether one of the grants meets the requirement."""
    return not _giving(context, need).isdisjoint((entity.ref, name) for entity, name in grants)


def without_redundant(context: Context, grants: Sequence[Granted], needs: Sequence[Requirement]) -> list[Granted]:
    """Return the grants without those whose requirements the others meet. A grant that meets none stays."""
    kept = {(entity.ref, name): (entity, name) for entity, name in grants}
    ways = [_giving(context, need) & kept.keys() for need in needs]
    served = grouped((key, alternatives) for alternatives in ways for key in alternatives)
    for key in sorted((key for key in kept if key in served), key=lambda key: len(served[key])):
        if all(len(alternatives) > 1 for alternatives in served[key]):
            del kept[key]
            for alternatives in served[key]:
                alternatives.remove(key)
    return list(kept.values())


def need_text(context: Context, requirement: Requirement, with_reason: bool = True) -> str:
    """Return the right that is needed, and on what. For a name that stands for any, that is the right on them all."""
    target = requirement.target
    if target.why_any and (grant := narrowest_grant(context, requirement)):
        return f"{grant[1]} on {grant[0]}" + (f", as {target.why_any}" if with_reason else "")
    return f"{requirement.entitlement} on {target.entity}"


def grant_remarks(
    context: Context, actor: Actor, action: Action, needs: Sequence[Requirement], grants: Sequence[Granted]
) -> list[str]:
    """Return what to know of grants that lxauth worked out: what each is for, and where one gives more than that."""
    remarks = list(_lines_behind(context, actor, action, grants)) if action.is_script else []
    for requirement in needs:
        if requirement.target.why_any and not action.is_script and narrowest_grant(context, requirement) in grants:
            remarks.append(f"it takes {need_text(context, requirement)}")
    needed = {requirement.entitlement for requirement in needs}
    for entity, name in grants:
        if action.command:
            is_broader = name not in needed
        elif action.is_compound:
            is_broader = name == "can_edit"
        else:
            is_broader = name != action.entitlement
        if is_broader and not name.startswith("can_view"):
            asked = "is needed" if action.command else action.entitlement
            remarks.append(f"{name} brings more than {asked}: {lowered(describe(entity.type, name))}")
    return list(dict.fromkeys(remarks))


def _lines_behind(context: Context, actor: Actor, script: Action, grants: Sequence[Granted]) -> Iterator[str]:
    lines: dict[tuple[str, str], dict[int, None]] = {(entity.ref, name): {} for entity, name in grants}
    for line, _, action in script.commands:
        exemptions = (obstacle.unless for obstacle in action.obstacles if obstacle.unless and obstacle.certain)
        needs = (*worth_granting(action.requirements), *action.rerun_needs, *exemptions)
        wanted = {(one.project.ref, f"can_view_{plural(one.type)}") for one in action.listings if one.project}
        for need in needs:
            if met(context, actor, need) is not ALLOWED:
                wanted |= _giving(context, need)
        for key in wanted & lines.keys():
            lines[key][line] = None
    for entity, name in grants:
        if numbers := list(lines[entity.ref, name]):
            yield f"{name} on {entity} is for {numbered('line', numbers)}"


def worth_granting(requirements: Iterable[Requirement]) -> list[Requirement]:
    """A right that is only perhaps needed is not given unasked, except one that `lxc` needs while it waits."""
    return [need for need in requirements if not need.unconfirmed or need.is_for_waiting]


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

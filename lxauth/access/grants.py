"""Works out which grants give an action, a pasted command or a requirement, and what to say about them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from lxauth.access.actions import judge_requirement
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
from lxauth.state.principals import RightsSource
from lxauth.text.notes import NoteKind, as_notes
from lxauth.text.spelling import lower_first, numbered, plural, shell_words
from lxauth.words.phrase import Phrase, reject_claims, words_for
from lxauth.words.tasks import tasks_on

_MOST_SINGLE_GRANTS = 20
_MOST_SINGLE_INSTANCES = 10
"""Beyond both of these limits, one grant on the project replaces those on its instances."""

_GrantKey = tuple[str, str]
"""A grant as its entity's ref and its entitlement."""


def action_to_grant(context: Context, phrase: Phrase, word: str, in_policy: bool = False) -> Action:
    """Resolve `word`, one of the phrase's comma-separated entitlements or tasks, to an action that can be granted.

    Raise a usage error if the entity does not exist, or cannot take the grant.
    """
    reject_claims(phrase.keys, f"a {'permission' if in_policy else 'grant'} does not take it")
    words = (phrase.entitlement or "").split(",")
    has_task = any(name.strip() in tasks_on(phrase.type) for name in words)
    keys = {} if has_task else phrase.keys
    entitlement = checked_entitlement(context.model, phrase._replace(entitlement=word or None, keys=keys))
    action = action_on(context.names, context.names.existing(phrase), entitlement, phrase.keys)
    if action.is_compound or entitlement in context.model.grantable(phrase.type):
        return action
    hint = ""
    if nearest := narrowest_grant(context, Requirement(action.target, entitlement)):
        entity, role = nearest
        hint = f"grant {role} on {entity}" if in_policy else f"it comes with `{shell_words(words_for(entity, role))}`"
    raise UsageError(f"nothing can be granted on type {phrase.type}", hint)


def command_to_grant(context: Context, pasted: Pasted) -> Action:
    """Resolve a pasted command or request to an action whose requirements are all that a group's members need for it.

    Raise a usage error if it is not understood, or names a remote or an entity that is not known.
    """
    action = context.action(pasted, is_write=True)
    if action.doubt and not action.reaches_server:
        raise UsageError(action.doubt, "; ".join(action.notes))
    if typos := [note for note in as_notes(action.notes) if note.kind is NoteKind.MISTYPED_REMOTE]:
        hint = "correct the remote, or take it out of the command"
        raise UnknownName("the command names a remote that `lxc`'s configuration lacks", hint, typos)
    needs = list(action.requirements)
    for obstacle in action.obstacles:
        stops_groups = obstacle.certain and obstacle.applies_to(RightsSource.GROUPS)
        has_narrower_remedy = obstacle.setting or obstacle.advice
        if stops_groups and obstacle.unless and not has_narrower_remedy:
            needs.append(obstacle.unless)
    for need in needs:
        if need.target.unseen and not need.target.follows_parent:
            raise UnknownName(f"lxauth cannot see any {need.target.entity}", need.target.unseen)
    return action._replace(requirements=tuple(needs))


def entitlements_of_role(model: Model, type: str, role: str) -> list[str]:
    """Return the `can_` entitlements that a role gives on its own entity."""
    implied = model.implied(type, role)
    return sorted(name for implied_type, name in implied if implied_type == type and name.startswith("can_"))


def worth_granting(requirements: Iterable[Requirement]) -> list[Requirement]:
    """Return the requirements without those that are only perhaps needed, except what `lxc` needs while it waits."""
    return [need for need in requirements if not need.unconfirmed or need.is_for_waiting]


def narrowest_grant(context: Context, requirement: Requirement, above: str = "") -> Granted | None:
    """Return the grant that meets the requirement and gives least besides, or None if no grant can meet it.

    With `above`, no grant on an entity of that type is considered.
    """
    model, target = context.model, requirement.target
    if target.why_any:
        above = target.entity.type
    if not target.in_list and name_flaw(target.entity):
        return None
    ranks: dict[Granted, tuple[int, int, str]] = {}
    for relation, entity in context.authorizer.goals(RightsSource.GROUPS, target, requirement.entitlement):
        sources = model.sources(entity.type, relation)
        for height, level in enumerate(entity.lineage):
            for name in sources.get(level.type, ()):
                if level.type != above and name in model.grantable(level.type) and can_carry_grants(level):
                    ranks[level, name] = (height, len(model.implied(level.type, name)), name)
    return min(ranks, key=ranks.__getitem__, default=None)


def grants_for(context: Context, requirements: Iterable[Requirement]) -> list[Granted]:
    """Return the narrowest grant for each requirement, or grants on the project in place of very many on instances."""
    needs = worth_granting(requirements)
    instances = {need.target.entity.ref for need in needs if need.target.entity.type == "instance"}
    is_many = len(needs) > _MOST_SINGLE_GRANTS and len(instances) > _MOST_SINGLE_INSTANCES
    above = "instance" if is_many else ""
    grants = (narrowest_grant(context, need, above) for need in needs)
    return list(dict.fromkeys(filter(None, grants)))


def sufficient_grants(context: Context, need: Requirement) -> set[_GrantKey]:
    """Return each grant that would meet the requirement by itself."""
    grants: set[_GrantKey] = set()
    for relation, entity in context.authorizer.goals(RightsSource.GROUPS, need.target, need.entitlement):
        sources = context.model.sources(entity.type, relation)
        for level in entity.lineage:
            grants.update((level.ref, name) for name in sources.get(level.type, ()))
    return grants


def gives(context: Context, grants: Iterable[Granted], need: Requirement) -> bool:
    """Return whether one of the grants meets the requirement."""
    return not sufficient_grants(context, need).isdisjoint((entity.ref, name) for entity, name in grants)


def without_redundant(context: Context, grants: Sequence[Granted], needs: Sequence[Requirement]) -> list[Granted]:
    """Return the grants without those whose requirements the others meet. A grant that meets none stays."""
    kept = {(entity.ref, name): (entity, name) for entity, name in grants}
    # Each requirement has one set of the kept grants that meet it. Each grant refers to the sets that it is in.
    alternatives_per_need = [sufficient_grants(context, need) & kept.keys() for need in needs]
    sets_by_grant = grouped((key, alternatives) for alternatives in alternatives_per_need for key in alternatives)
    useful = [key for key in kept if key in sets_by_grant]
    for key in sorted(useful, key=lambda key: len(sets_by_grant[key])):
        if all(len(alternatives) > 1 for alternatives in sets_by_grant[key]):
            del kept[key]
            for alternatives in sets_by_grant[key]:
                alternatives.remove(key)
    return list(kept.values())


def missing_views(context: Context, held: list[Granted], added: list[Granted]) -> list[Entity]:
    """Return the entities on which a group with the `held` grants also needs `can_view` when it gets the `added`."""
    model = context.model
    combined = [*held, *added]
    still_unviewable = unviewable_projects(model, combined)
    projects = [project for project in unviewable_projects(model, added) if project in still_unviewable]
    entities = unviewable_entities(context.state.server, model, combined)
    # LXD checks the whole group at each write, so older grants get their views with the first new one.
    is_written = bool(projects) or not set(added) <= set(held)
    named = {entity for entity, _ in added}
    if is_written or named.intersection(entities):
        return projects + entities
    return projects


def need_text(context: Context, requirement: Requirement, with_reason: bool = True) -> str:
    """Return a requirement in words, as "RIGHT on ENTITY". For a name that stands for any, it is the right on all."""
    target = requirement.target
    grant = narrowest_grant(context, requirement) if target.why_any else None
    if grant is None:
        return f"{requirement.entitlement} on {target.entity}"
    entity, entitlement = grant
    if with_reason:
        return f"{entitlement} on {entity}, as {target.why_any}"
    return f"{entitlement} on {entity}"


def grant_remarks(
    context: Context, actor: Actor, action: Action, needs: Sequence[Requirement], grants: Sequence[Granted]
) -> list[str]:
    """Return remarks on grants that lxauth worked out: what each is for, and where one gives more than was asked."""
    if action.is_script:
        remarks = list(_script_line_remarks(context, actor, action, grants))
    else:
        on_any = (need for need in needs if need.target.why_any and narrowest_grant(context, need) in grants)
        remarks = [f"this needs {need_text(context, need)}" for need in on_any]
    needed = {need.entitlement for need in needs}
    for entity, name in grants:
        if action.command:
            is_broader = name not in needed
        elif action.is_compound:
            is_broader = name == "can_edit"
        else:
            is_broader = name != action.entitlement
        if is_broader and not name.startswith("can_view"):
            asked = "is needed" if action.command else action.entitlement
            remarks.append(f"{name} gives more than {asked}: {lower_first(describe(entity.type, name))}")
    return list(dict.fromkeys(remarks))


def _script_line_remarks(context: Context, actor: Actor, script: Action, grants: Sequence[Granted]) -> Iterator[str]:
    """Yield, for each grant, a remark that says which lines of the script it is for."""
    lines_by_grant: dict[_GrantKey, dict[int, None]] = {(entity.ref, name): {} for entity, name in grants}
    for line, _, action in script.commands:
        exemptions = (obstacle.unless for obstacle in action.obstacles if obstacle.unless and obstacle.certain)
        needs = (*worth_granting(action.requirements), *action.rerun_needs, *exemptions)
        helpful = {
            (listing.project.ref, f"can_view_{plural(listing.type)}") for listing in action.listings if listing.project
        }
        for need in needs:
            if judge_requirement(context, actor, need) is not ALLOWED:
                helpful |= sufficient_grants(context, need)
        for key in helpful & lines_by_grant.keys():
            lines_by_grant[key][line] = None
    for entity, name in grants:
        if lines := list(lines_by_grant[entity.ref, name]):
            yield f"{name} on {entity} is for {numbered('line', lines)}"

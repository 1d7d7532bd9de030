"""`check`: a verdict, and what the asker should know about it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.authorizer import project_to_view
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.engine.interface import Principal
from lxauth.language.action import Action, Requirement, judge, lists_one_project_only, met
from lxauth.language.question import Question
from lxauth.language.targets import Target
from lxauth.state.entity import Entity
from lxauth.state.server import is_true
from lxauth.state.types import TYPES
from lxauth.text.spelling import plural, series

CREATES = {f"can_create_{plural(name)}": name for name, row in TYPES.items() if row.feature and row.parent == "project"}
"""The project entitlements that create something which a project can borrow, and its type."""
_MOST_REQUIREMENTS = 20


class Decision(NamedTuple):
    verdict: Verdict
    subject: str
    entity: Entity
    entitlement: str
    notes: tuple[str, ...] = ()
    through: str = ""
    """The project that named the entity, when it borrows that from `default`."""

    def __bool__(self) -> bool:
        return self.verdict is ALLOWED


def decide(context: Context, question: Question, with_notes: bool = True) -> Decision:
    actor, action = question
    verdict = judge(context, actor, action)
    notes = tuple(dict.fromkeys(_notes(context, actor, action, verdict))) if with_notes else ()
    entity, through = action.target[:2]
    return Decision(verdict, actor.subject.label, entity, action.entitlement, notes, through.name if through else "")


def helpful_idp_groups(context: Context, actor: Actor, action: Action) -> tuple[list[str], bool]:
    """The IdP groups that would allow it, and whether any one of them is enough."""
    if not actor.possible:
        return [], False
    user, every = actor.possible

    def allows(*refs: str) -> bool:
        supposed = actor._replace(principal=Principal(user, refs), possible=None)
        return judge(context, supposed, action, context.walker.holds) is ALLOWED

    enough = [ref for ref in every if allows(ref)]
    together = list(every) if not enough and allows(*every) else []
    for ref in list(together):
        if allows(*(other for other in together if other != ref)):
            together.remove(ref)
    return sorted(context.state.idp_groups[ref].name for ref in enough or together), bool(enough)


def idp_condition(context: Context, actor: Actor, action: Action) -> str:
    names, any_one = helpful_idp_groups(context, actor, action)
    return f"allowed if in IdP group {series(names, 'or' if any_one else 'and', most=20)}" if names else ""


def _notes(context: Context, actor: Actor, action: Action, verdict: Verdict) -> Iterator[str]:
    yield from actor.notes
    if verdict is UNKNOWN:
        if condition := idp_condition(context, actor, action):
            yield f"{condition}; LXD does not say which {actor.subject.label} is in, so give `idp_groups=`"
        if actor.unseen_grants:
            yield f"{actor.subject.label} may hold more than is in sight: {actor.unseen_grants}"
        if action.doubt:
            yield action.doubt
    yield from action.notes
    if lists_one_project_only(actor, action):
        yield "LXD refuses `--all-projects` to a restricted certificate"
    for requirement in action.requirements[:_MOST_REQUIREMENTS]:
        own = met(context, actor, requirement) if action.task else verdict
        if (
            action.task
            and own is not ALLOWED
            and not actor.login_refusal
            and (own is DENIED or requirement.unconfirmed)
        ):
            symptom = symptom_for(actor, requirement)
            yield f"needs {requirement.entitlement} on {requirement.target.entity}; without it: {symptom}"
        yield from entity_notes(context, requirement.target, requirement.entitlement)
        yield from _subject_notes(context, actor, requirement, own, is_task=bool(action.task))
    project = action.target.project
    settings = context.state.project_settings.get(project.name) if project and action.task else None
    if verdict is ALLOWED and project and settings and is_true(settings.get("restricted")):
        yield f"project {project.name} is restricted: its settings can refuse a command whatever the grants"


def symptom_for(actor: Actor, requirement: Requirement) -> str:
    """LXD hides nothing behind "Not Found" from a certificate."""
    is_refusal = requirement.symptom and "Not Found" in requirement.symptom and actor.power not in ("groups", "root")
    return '"Certificate is restricted", or another refusal' if is_refusal else requirement.symptom


def entity_notes(context: Context, target: Target, entitlement: str) -> Iterator[str]:
    """What holds for everyone who is asked about."""
    entity, through = target.entity, target.through
    if target.unseen:
        yield f"{entity} is not in sight, if it exists: {target.unseen}"
    if target.otherwise:
        yield f"project {entity.project} may borrow {plural(entity.type)} from `default`; its settings are not in sight"
    if through:
        where = f"project {through.name}" if entity.type == "network_acl" else "`default`"
        yield (
            f"{entity.type} {entity.short_name} lives in project default: {through.name} borrows it "
            f"(features.{TYPES[entity.type].feature} is off), and LXD checks groups' grants in {where}"
        )
    if entity.type == "project" and entitlement in CREATES and context.state.borrows(entity.name, CREATES[entitlement]):
        yield (
            f"a new {CREATES[entitlement]} lands in project default, since {entity.name} borrows those: "
            f"grants on {entity.name} do not reach it there"
        )
    if (entity.type, entitlement) in context.model.guessed:
        yield f"`{entitlement}` is newer than lxauth: what gives it is inferred from LXD's pattern"
    if "%" in entity.name:
        yield "LXD decodes a `%` in a name twice, so a request for this one may fail or be checked as another's"


def _subject_notes(
    context: Context, actor: Actor, requirement: Requirement, verdict: Verdict, is_task: bool
) -> Iterator[str]:
    authorizer, (target, entitlement, *_) = context.authorizer, requirement
    entity, principal = target.entity, actor.principal
    if entity.type == "network" and (named := target.project) and named.name in context.state.project_settings:
        setting = authorizer.hiding_setting(target)
        if setting:
            yield f"project {named.name} hides network {entity.name} from everybody, by {setting}"
        elif setting is None and verdict is UNKNOWN:
            yield f"project {named.name} may hide this network: lxauth's credential lacks can_view on that project"
    if principal is None or actor.login_refusal or verdict is UNKNOWN:
        return
    check = authorizer.engine.check
    is_held = any(check(principal, *goal) for goal in authorizer.goals(actor.power, target, entitlement))
    if verdict is ALLOWED and not is_held:
        yield f"{entity.type} {entity.short_name} is open to every caller" + (
            ": the image is public" * (entity.type != "certificate")
        )
    project = project_to_view(actor.power, target, entitlement)
    if is_held and project and not is_task and not check(principal, "can_view", project):
        effect = (
            "LXD refuses requests in it"
            if context.state.server.checks_project_view
            else "lists and most `lxc` commands fail there"
        )
        yield f"{actor.subject.label} lacks can_view on project {project.name}, so {effect}"

"""`check`: a verdict, and what the asker should know about it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.engine.interface import Principal
from lxauth.questions.authorizer import project_to_view
from lxauth.questions.matter import Matter, Requirement, judge, lists_one_project_only, met
from lxauth.questions.question import Question
from lxauth.questions.scene import Scene
from lxauth.questions.standing import Standing
from lxauth.questions.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.state.entity import Entity
from lxauth.state.server import is_true
from lxauth.state.targets import Target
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


def decide(scene: Scene, question: Question, with_notes: bool = True) -> Decision:
    standing, matter = question
    verdict = judge(scene, standing, matter)
    notes = tuple(dict.fromkeys(_notes(scene, standing, matter, verdict))) if with_notes else ()
    entity, through = matter.target[:2]
    return Decision(verdict, standing.subject.label, entity, matter.entitlement, notes, through.name if through else "")


def helpful_idp_groups(scene: Scene, standing: Standing, matter: Matter) -> tuple[list[str], bool]:
    """The IdP groups that would allow it, and whether any one of them is enough."""
    if not standing.possible:
        return [], False
    user, every = standing.possible

    def allows(*refs: str) -> bool:
        supposed = standing._replace(principal=Principal(user, refs), possible=None)
        return judge(scene, supposed, matter, scene.walker.holds) is ALLOWED

    enough = [ref for ref in every if allows(ref)]
    together = list(every) if not enough and allows(*every) else []
    for ref in list(together):
        if allows(*(other for other in together if other != ref)):
            together.remove(ref)
    return sorted(scene.state.idp_groups[ref].name for ref in enough or together), bool(enough)


def idp_condition(scene: Scene, standing: Standing, matter: Matter) -> str:
    names, any_one = helpful_idp_groups(scene, standing, matter)
    return f"allowed if in IdP group {series(names, 'or' if any_one else 'and', most=20)}" if names else ""


def _notes(scene: Scene, standing: Standing, matter: Matter, verdict: Verdict) -> Iterator[str]:
    yield from standing.notes
    if verdict is UNKNOWN:
        if condition := idp_condition(scene, standing, matter):
            yield f"{condition}; LXD does not say which {standing.subject.label} is in, so give `idp_groups=`"
        if standing.blind:
            yield f"{standing.subject.label} may hold more than is in sight: {standing.blind}"
        if matter.doubt:
            yield matter.doubt
    yield from matter.notes
    if lists_one_project_only(standing, matter):
        yield "LXD refuses `--all-projects` to a restricted certificate"
    for requirement in matter.requirements[:_MOST_REQUIREMENTS]:
        own = met(scene, standing, requirement) if matter.task else verdict
        if matter.task and own is not ALLOWED and not standing.barrier and (own is DENIED or requirement.unconfirmed):
            symptom = symptom_for(standing, requirement)
            yield f"needs {requirement.entitlement} on {requirement.target.entity}; without it: {symptom}"
        yield from entity_notes(scene, requirement.target, requirement.entitlement)
        yield from _subject_notes(scene, standing, requirement, own, is_task=bool(matter.task))
    project = matter.target.project
    settings = scene.state.project_settings.get(project.name) if project and matter.task else None
    if verdict is ALLOWED and project and settings and is_true(settings.get("restricted")):
        yield f"project {project.name} is restricted: its settings can refuse a command whatever the grants"


def symptom_for(standing: Standing, requirement: Requirement) -> str:
    """LXD hides nothing behind "Not Found" from a certificate."""
    is_refusal = requirement.symptom and "Not Found" in requirement.symptom and standing.power not in ("groups", "root")
    return '"Certificate is restricted", or another refusal' if is_refusal else requirement.symptom


def entity_notes(scene: Scene, target: Target, entitlement: str) -> Iterator[str]:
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
    if entity.type == "project" and entitlement in CREATES and scene.state.borrows(entity.name, CREATES[entitlement]):
        yield (
            f"a new {CREATES[entitlement]} lands in project default, since {entity.name} borrows those: "
            f"grants on {entity.name} do not reach it there"
        )
    if (entity.type, entitlement) in scene.model.guessed:
        yield f"`{entitlement}` is newer than lxauth: what gives it is inferred from LXD's pattern"
    if "%" in entity.name:
        yield "LXD decodes a `%` in a name twice, so a request for this one may fail or be checked as another's"


def _subject_notes(
    scene: Scene, standing: Standing, requirement: Requirement, verdict: Verdict, is_task: bool
) -> Iterator[str]:
    authorizer, (target, entitlement, *_) = scene.authorizer, requirement
    entity, principal = target.entity, standing.principal
    if entity.type == "network" and (named := target.project) and named.name in scene.state.project_settings:
        setting = authorizer.hiding_setting(target)
        if setting:
            yield f"project {named.name} hides network {entity.name} from everybody, by {setting}"
        elif setting is None and verdict is UNKNOWN:
            yield f"project {named.name} may hide this network: lxauth's credential lacks can_view on that project"
    if principal is None or standing.barrier or verdict is UNKNOWN:
        return
    check = authorizer.engine.check
    is_held = any(check(principal, *goal) for goal in authorizer.goals(standing.power, target, entitlement))
    if verdict is ALLOWED and not is_held:
        yield f"{entity.type} {entity.short_name} is open to every caller" + (
            ": the image is public" * (entity.type != "certificate")
        )
    project = project_to_view(standing.power, target, entitlement)
    if is_held and project and not is_task and not check(principal, "can_view", project):
        effect = (
            "LXD refuses requests in it"
            if scene.state.server.checks_project_view
            else "lists and most `lxc` commands fail there"
        )
        yield f"{standing.subject.label} lacks can_view on project {project.name}, so {effect}"

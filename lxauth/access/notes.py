"""What the asker should know beside a verdict, whatever the question."""

from collections.abc import Collection, Iterator, Sequence

from lxauth.access.actions import judge, met
from lxauth.access.actor import Actor
from lxauth.access.batches import classes
from lxauth.access.context import Context
from lxauth.access.routes import Walker
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.actions.commands import setting_commands
from lxauth.simulation.requirements import UNGRANTED, Listing, Obstacle, Requirement, stand_in
from lxauth.state.check_limits import cut_off, name_flaw
from lxauth.state.features import Feature
from lxauth.state.principals import Power
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import CREATES, TYPES
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import counted, plural, series
from lxauth.words.names import places
from lxauth.words.phrase import Phrase

MOST_REQUIREMENTS = 20
"""Only so many of an action's requirements get notes."""
HOST_RISK = "whoever can create or edit an instance in the project can then take over the host"


def _helpful_idp_groups(context: Context, actor: Actor, action: Action) -> tuple[list[str], bool]:
    """The IdP groups that would allow it, and whether any one of them is enough."""
    if not (every := actor.open_idp_groups):
        return [], False

    def allows(*refs: str) -> bool:
        supposed = actor.if_let_in()._replace(principal=actor.also_in(refs), possible=None)
        return judge(context, supposed, action, context.walker.holds) is ALLOWED

    if actor.login_doubt and allows():
        return [], False
    enough = [ref for ref in every if allows(ref)]
    together = list(every) if not enough and allows(*every) else []
    for ref in list(together):
        if allows(*(other for other in together if other != ref)):
            together.remove(ref)
    return sorted(context.state.idp_groups[ref].name for ref in enough or together), bool(enough)


def idp_condition(context: Context, actor: Actor, action: Action) -> str:
    names, any_one = _helpful_idp_groups(context, actor, action)
    return f"allowed if in IdP group {series(names, 'or' if any_one else 'and', most=20)}" if names else ""


def idp_remedy(state: State) -> str:
    """How to get an answer for somebody whose IdP groups are not known."""
    host_knows = state.server.has(Feature.OIDC_SESSIONS) and state.server.ids == "url"
    if host_knows and not state.server.has(Feature.EFFECTIVE_GROUPS):
        return "give `idp_groups=`, or ask a snapshot that was taken on the server's host, which has the last login's"
    return "give `idp_groups=`"


def inferred_note(context: Context, actor: Actor, requirement: Requirement) -> Note:
    """The grants from which only an inferred rule would lead to the requirement."""
    authorizer, (target, entitlement) = context.authorizer, (requirement.target, requirement.entitlement)
    principal, generous = actor.possible or actor.principal, authorizer.generous
    if not (principal and generous and authorizer.is_inferred(actor, target, entitlement)):
        return NO_NOTE
    if authorizer.granted(actor, principal, target, entitlement, context.embedded.check):
        return NO_NOTE
    walker = Walker(generous.engine, context.state.inventory)
    routes = (
        one for goal in generous.goals(actor.power, target, entitlement) for one in walker.routes(principal, *goal)
    )
    held = series(sorted({one.steps[0].relation for one in routes}), "or")
    text = f"{held} may give {entitlement} on {target.entity}, by a rule of LXD {context.state.server.version}"
    return Note(f"{text} that lxauth only infers; a grant of {entitlement} itself is sure", NoteKind.INFERRED)


def doubt_note(context: Context, actor: Actor, requirement: Requirement) -> Note:
    """Return why the grants that lxauth has read do not settle the requirement."""
    authorizer, target, entitlement = context.authorizer, requirement.target, requirement.entitlement
    if authorizer.may_misread(actor.power, target):
        text = f"LXD decodes a name in the URL of {target.entity} wrongly, so it may fail or check another entity"
        return Note(f"{text}; use only letters, digits and `-` in that name", NoteKind.CHECK_LIMIT)
    if authorizer.may_be_given_by_unplaced(actor, target, entitlement):
        grants = series([f"{name} on {url}" for _, name, url in authorizer.unplaced_grants(actor)], most=3)
        text = f"{actor.subject.label} has {grants}; lxauth cannot tell which entity a URL of that form names"
        return Note(text, NoteKind.INFERRED)
    if authorizer.may_be_open_to_all(actor, target.entity, entitlement):
        return Note(f"{target.entity} may be public: {context.state.gaps['aliases']}", NoteKind.PARTIAL_VIEW)
    return inferred_note(context, actor, requirement)


def new_entitlements_note(names: Collection[str]) -> Note:
    """For an overview of all entitlements, which would otherwise be incomplete for nearly everybody."""
    text = f"lxauth does not know all that gives {series(sorted(names))}, so ask for it by name"
    return Note(text, NoteKind.INFERRED) if names else NO_NOTE


def failure_note(context: Context, power: Power, requirement: Requirement) -> Note:
    """Why no grant, or only one on the entity itself, helps such a caller."""
    target = requirement.target
    text = "" if target.in_list else context.authorizer.failure(power, target, requirement.entitlement)
    if not text and power is Power.GROUPS and (owner := target.entity.owner) and cut_off(target.entity):
        text = f"{owner} {name_flaw(owner)}, so no grant on it or on the server reaches what is in it"
    return Note(text, NoteKind.CHECK_LIMIT)


def symptom_for(actor: Actor, requirement: Requirement) -> Note:
    """LXD hides nothing behind "Not Found" from a certificate."""
    if requirement.symptom.kind is NoteKind.NOT_FOUND and actor.power not in (Power.GROUPS, Power.ROOT):
        return Note('"Certificate is restricted", or another refusal')
    return requirement.symptom


def obstacle_text(obstacle: Obstacle) -> str:
    """The obstacle, and whom it stops."""
    if need := obstacle.unless:
        return f"{obstacle.text}, for whoever lacks {need.entitlement} on {need.target.entity}"
    return f"{obstacle.text}, for everybody" if obstacle.certain and obstacle.powers is None else obstacle.text


def obstacle_notes(context: Context, obstacles: Sequence[Obstacle]) -> Iterator[Note]:
    """The obstacles, and what lifts them."""
    for obstacle in obstacles:
        yield Note("; ".join(filter(None, (obstacle_text(obstacle), obstacle.advice))), NoteKind.UNMET)
    settings = [one.setting for one in obstacles if one.certain and one.setting and one.setting.lifted is not None]
    risk = f" (DANGER: {HOST_RISK})" if any(setting.opens_host for setting in settings) else ""
    for command in setting_commands(settings, context.remote):
        yield Note(f"to lift that{risk}: {command}", NoteKind.UNMET)


def entity_notes(context: Context, requirement: Requirement) -> Iterator[Note]:
    """What holds for everyone who is asked about."""
    target, entitlement = requirement.target, requirement.entitlement
    entity, through = target.entity, target.through
    if target.unseen:
        yield Note(f"{entity} is not in sight, if it exists: {target.unseen}", NoteKind.PARTIAL_VIEW)
    if target.otherwise:
        text = (
            f"project {entity.project} may borrow {plural(entity.type)} from `default`; its settings are not in sight"
        )
        yield Note(text, NoteKind.PARTIAL_VIEW)
    if through:
        where = f"project {through.name}" if entity.type == "network_acl" else "`default`"
        text = f"{entity.type} {entity.short_name} lives in project default: {through.name} borrows it"
        cause = f"(features.{TYPES[entity.type].flag} is off), and LXD checks groups' grants in {where}"
        yield Note(f"{text} {cause}", NoteKind.BORROWED)
    if entity.type == "project" and entitlement in CREATES and context.state.borrows(entity.name, CREATES[entitlement]):
        text = f"a new {CREATES[entitlement]} lands in project default, since {entity.name} borrows those"
        yield Note(f"{text}: grants on {entity.name} do not reach it there", NoteKind.BORROWED)


# MERGED (filtered_lists): How much LXD leaves out of a list that it gives to a caller.


def _verdict_counts(context: Context, actor: Actor, listing: Listing) -> dict[Verdict, int] | None:
    """Return how many of the list's entries the actor can view, cannot, or may. None if LXD leaves none out."""
    type, authorizer = listing.type, context.authorizer
    if actor.principal is None or actor.power is Power.ROOT or "can_view" not in context.model.entitlements(type):
        return None
    special = authorizer.special_refs(actor, ["can_view"], type)
    counts = dict.fromkeys(Verdict, 0)
    for entities, through in places(context.names, type, listing.project):
        listed = [one for one in entities if listing.pool in ("", one.pool) and listing.parent in (None, one.parent)]
        for alike in classes(listed, special):
            target = Target(alike[0], through, unnamed=listing.project is None, in_list=True)
            counts[authorizer.verdict(actor, target, "can_view", authorizer.holds_by_list)] += len(alike)
    return counts


def left_out_note(context: Context, actor: Actor, listing: Listing) -> Note:
    type, label = listing.type, actor.subject.label
    counts = _verdict_counts(context, actor, listing)
    if counts is None:
        return NO_NOTE
    total = sum(counts.values())
    if counts[UNKNOWN] or type in context.state.gaps:
        return Note(f"LXD leaves out the {plural(type)} that {label} cannot view", NoteKind.FILTERED)
    if counts[ALLOWED] == total:
        return NO_NOTE
    text = f"LXD leaves out {total - counts[ALLOWED]:,} of {counted(total, type)}, which {label} cannot view"
    return Note(text, NoteKind.FILTERED)


def needs_of_empty_lists(context: Context, actor: Actor, action: Action) -> list[Requirement]:
    """Return the views that would fill the lists in a project which the actor asks for, and would get empty."""
    if actor.power is not Power.GROUPS:
        return []
    parts = [command.action for command in action.commands] or [action]
    # Any other command only looks something up in its list.
    lists = (part for part in parts if all(need.is_project_view for need in part.requirements))
    listings = dict.fromkeys(listing for part in lists for listing in part.listings if listing.project)
    entries = (entry for listing in listings for entry in _wanted_entries(context, actor, action, listing))
    views = (Requirement(entry._replace(in_list=True), "can_view") for entry in entries)
    return [view for view in dict.fromkeys(views) if met(context, actor, view) is DENIED]


def _wanted_entries(context: Context, actor: Actor, action: Action, listing: Listing) -> list[Target]:
    """Return what the actor must view so that the list is of use: what the script works on, or else anything."""
    assert listing.project
    if listing.parent:
        return [Target(listing.parent)] if listing.parent.id != UNGRANTED else []
    targets = (need.target for need in action.requirements)
    worked_on = [one for one in targets if (one.entity.type, one.project) == (listing.type, listing.project)]
    counts = _verdict_counts(context, actor, listing)
    if counts is None or counts[ALLOWED] or counts[UNKNOWN]:
        return [target for target in worked_on if target.why_any]
    if worked_on or not counts[DENIED]:
        return worked_on
    phrase = Phrase(listing.type, "any", keys={"project": listing.project.name})
    return [stand_in(context.names, phrase, "the list is empty without that")]


def further_needs(context: Context, actor: Actor, action: Action) -> list[Requirement]:
    """Return what the actor lacks for the action to be of use, although LXD would refuse nothing for that today."""
    reruns = [need for need in action.rerun_needs if met(context, actor, need) is DENIED]
    return [*reruns, *needs_of_empty_lists(context, actor, action)]

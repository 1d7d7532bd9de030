"""The notes beside a verdict that several questions share: doubts, obstacles, and what LXD leaves out of lists."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from lxauth.access.actions import judge, judge_requirement
from lxauth.access.actor import Actor
from lxauth.access.batches import equivalence_classes
from lxauth.access.context import Context
from lxauth.access.routes import RouteFinder
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.action import Action
from lxauth.simulation.requirements import UNGRANTED, Listing, Obstacle, Requirement, wildcard_target
from lxauth.state.check_limits import detached_from_invalid_project, name_flaw
from lxauth.state.features import Feature
from lxauth.state.principals import RightsSource
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import CREATES, TYPES
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import counted, plural, quoted_list
from lxauth.words.names import entities_by_project
from lxauth.words.phrase import Phrase

MOST_REQUIREMENTS = 20
"""The most requirements of one action that get notes."""
_HOST_RISK = "whoever can create or edit an instance in the project can then take over the host"


# Why a verdict is unknown.


def idp_condition(context: Context, actor: Actor, action: Action) -> str:
    """Return "allowed if in IdP group ..." with the IdP groups that would allow the action, or "" if none would."""
    names, is_each_enough = _helpful_idp_groups(context, actor, action)
    if not names:
        return ""
    return f"allowed if in IdP group {quoted_list(names, 'or' if is_each_enough else 'and', most=20)}"


def _helpful_idp_groups(context: Context, actor: Actor, action: Action) -> tuple[list[str], bool]:
    """Return the names of the IdP groups that would allow the action, and whether each is enough by itself.

    If none is enough by itself, they are a set from which none can be spared.
    """
    candidates = actor.open_idp_groups
    if not candidates:
        return [], False

    def is_allowed_in(refs: Iterable[str]) -> bool:
        """Return whether the actor would be allowed as a member of these IdP groups."""
        member = actor.without_login_doubt()._replace(principal=actor.principal_with(refs), possible=None)
        return judge(context, member, action, context.route_finder.holds) is ALLOWED

    if actor.login_doubt and is_allowed_in([]):
        return [], False
    helpful = [ref for ref in candidates if is_allowed_in([ref])]
    is_each_enough = bool(helpful)
    if not helpful and is_allowed_in(candidates):
        helpful = list(candidates)
        for spared in candidates:
            if is_allowed_in(ref for ref in helpful if ref != spared):
                helpful.remove(spared)
    return sorted(context.state.idp_groups[ref].name for ref in helpful), is_each_enough


def idp_remedy(state: State) -> str:
    """Return advice on how to get an answer for somebody whose IdP groups are not known."""
    host_knows = state.server.has(Feature.OIDC_SESSIONS) and state.server.ids == "url"
    if host_knows and not state.server.has(Feature.EFFECTIVE_GROUPS):
        return "give `idp_groups=`, or use a snapshot taken on the server's host, which has those of the last login"
    return "give `idp_groups=`"


def doubt_note(context: Context, actor: Actor, requirement: Requirement) -> Note:
    """Return why the grants that lxauth has read do not settle the requirement, or an empty note if they do."""
    authorizer, target, entitlement = context.authorizer, requirement.target, requirement.entitlement
    if authorizer.may_misread(actor.power, target):
        text = f"LXD decodes a name in the URL of {target.entity} wrongly, so it may fail or check another entity"
        return Note(f"{text}; use only letters, digits and `-` in that name", NoteKind.CHECK_LIMIT)
    if authorizer.may_be_given_by_unresolved(actor, target, entitlement):
        grants = quoted_list(
            [f"{grant.entitlement} on {grant.url}" for grant in authorizer.unresolved_grants(actor)], most=3
        )
        text = f"{actor.subject.label} has {grants}; lxauth cannot tell which entity a URL of that form names"
        return Note(text, NoteKind.INFERRED)
    if authorizer.may_be_open_to_all(actor, target.entity, entitlement):
        return Note(f"{target.entity} may be public: {context.state.gaps['aliases']}", NoteKind.PARTIAL_VIEW)
    return _inferred_rule_note(context, actor, requirement)


def _inferred_rule_note(context: Context, actor: Actor, requirement: Requirement) -> Note:
    """Return a note that names the actor's grants which meet the requirement only by a rule that lxauth infers."""
    authorizer, target, entitlement = context.authorizer, requirement.target, requirement.entitlement
    principal = actor.possible or actor.principal
    with_inferred_rules = authorizer.with_inferred_rules
    if not (principal and with_inferred_rules and authorizer.is_granted_by_inferred_rules(actor, target, entitlement)):
        return NO_NOTE
    if authorizer.is_granted(actor, principal, target, entitlement, context.embedded.check):
        return NO_NOTE
    finder = RouteFinder(with_inferred_rules.engine, context.state.inventory)
    relations: set[str] = set()
    for goal in with_inferred_rules.goals(actor.power, target, entitlement):
        relations.update(route.steps[0].relation for route in finder.routes(principal, *goal))
    held = quoted_list(sorted(relations), "or")
    text = f"{held} may give {entitlement} on {target.entity}, by a rule of LXD {context.state.server.version}"
    return Note(f"{text} that lxauth only infers; a grant of {entitlement} itself is sure to work", NoteKind.INFERRED)


def new_entitlements_note(names: Collection[str]) -> Note:
    """Return a note that lxauth does not know all that gives these new entitlements, or an empty one for none.

    An overview of all entitlements has this note, where it would otherwise be incomplete for nearly everybody.
    """
    if not names:
        return NO_NOTE
    text = f"lxauth does not know all that gives {quoted_list(sorted(names))}, so ask for it by name"
    return Note(text, NoteKind.INFERRED)


# Why a request is refused.


def failure_note(context: Context, power: RightsSource, requirement: Requirement) -> Note:
    """Return the fault of LXD's by which no grant, or only one on the entity itself, helps this kind of caller.

    The note is empty if there is no such fault.
    """
    target = requirement.target
    text = "" if target.in_list else context.authorizer.failure(power, target, requirement.entitlement)
    if not text and power is RightsSource.GROUPS:
        project = target.entity.owner
        if project and detached_from_invalid_project(target.entity):
            text = f"{project} {name_flaw(project)}, so no grant on it or on the server reaches what is in it"
    return Note(text, NoteKind.CHECK_LIMIT)


def symptom_for(actor: Actor, requirement: Requirement) -> Note:
    """Return the error that the actor sees when it lacks the requirement.

    LXD hides nothing behind "Not Found" from a certificate.
    """
    if requirement.symptom.kind is NoteKind.NOT_FOUND and actor.power not in (RightsSource.GROUPS, RightsSource.ROOT):
        return Note('"Certificate is restricted", or another refusal')
    return requirement.symptom


def obstacle_text(obstacle: Obstacle) -> str:
    """Return the obstacle in words, with whom it stops."""
    if exemption := obstacle.unless:
        return f"{obstacle.text}, for whoever lacks {exemption.entitlement} on {exemption.target.entity}"
    if obstacle.certain and obstacle.powers is None:
        return f"{obstacle.text}, for everybody"
    return obstacle.text


def obstacle_notes(context: Context, obstacles: Sequence[Obstacle]) -> Iterator[Note]:
    """Yield a note for each obstacle, and then the commands that would lift the project settings behind them."""
    settings = []
    for obstacle in obstacles:
        yield Note("; ".join(filter(None, (obstacle_text(obstacle), obstacle.advice))), NoteKind.UNMET)
        if obstacle.certain and obstacle.setting and obstacle.setting.needed_value is not None:
            settings.append(obstacle.setting)
    if not settings:
        return
    # Most questions never need these, and they are slow to load.
    from lxauth.access.paths.host import lifting_gap, opens_host
    from lxauth.actions.commands import setting_commands

    risk = f" (high risk: {_HOST_RISK})" if opens_host(context.state, settings) else ""
    for command in setting_commands(settings, context.remote):
        yield Note(f"to lift that{risk}: {command}", NoteKind.UNMET)
    if not risk and (gap := lifting_gap(context.state, settings)):
        yield Note(f"check first: {gap}", NoteKind.UNMET)


def entity_notes(context: Context, requirement: Requirement) -> Iterator[Note]:
    """Yield the notes on a requirement's entity that hold for any subject: that it is unseen, or borrowed."""
    target = requirement.target
    entity, through = target.entity, target.through
    if target.unseen:
        yield Note(f"lxauth cannot see {entity}, if it exists: {target.unseen}", NoteKind.PARTIAL_VIEW)
    if target.otherwise:
        text = f"project {entity.project} may borrow {plural(entity.type)} from `default`"
        yield Note(f"{text}; lxauth cannot see its settings", NoteKind.PARTIAL_VIEW)
    if through:
        where = f"project {through.name}" if entity.type == "network_acl" else "`default`"
        text = f"{entity.type} {entity.short_name} lives in project default: {through.name} borrows it"
        cause = f"(features.{TYPES[entity.type].flag} is off), and LXD checks groups' grants in {where}"
        yield Note(f"{text} {cause}", NoteKind.BORROWED)
    created_type = CREATES.get(requirement.entitlement)
    if entity.type == "project" and created_type and context.state.borrows(entity.name, created_type):
        text = f"a new {created_type} lands in project default, since {entity.name} borrows those"
        yield Note(f"{text}: grants on {entity.name} do not reach it there", NoteKind.BORROWED)


# What LXD leaves out of a list.


def left_out_note(context: Context, actor: Actor, listing: Listing) -> Note:
    """Return a note on how many entries LXD leaves out of a list for the actor, or an empty one if it shows all."""
    type, label = listing.type, actor.subject.label
    counts = _count_entries_by_verdict(context, actor, listing)
    if counts is None:
        return NO_NOTE
    total = sum(counts.values())
    if counts[UNKNOWN] or type in context.state.gaps:
        return Note(f"LXD leaves out the {plural(type)} that {label} cannot view", NoteKind.FILTERED)
    if counts[ALLOWED] == total:
        return NO_NOTE
    text = f"LXD leaves out {total - counts[ALLOWED]:,} of {counted(total, type)}, which {label} cannot view"
    return Note(text, NoteKind.FILTERED)


def _count_entries_by_verdict(context: Context, actor: Actor, listing: Listing) -> dict[Verdict, int] | None:
    """Return how many of a list's entries the actor can view, cannot, or may. None if LXD does not filter it."""
    type, authorizer = listing.type, context.authorizer
    if (
        actor.principal is None
        or actor.power is RightsSource.ROOT
        or "can_view" not in context.model.entitlements(type)
    ):
        return None
    granting_refs = authorizer.granting_refs(actor, ["can_view"], type)
    counts = dict.fromkeys(Verdict, 0)
    for entities, through in entities_by_project(context.names, type, listing.project):
        listed = [
            entity
            for entity in entities
            if listing.pool in ("", entity.pool) and listing.parent in (None, entity.parent)
        ]
        for alike in equivalence_classes(listed, granting_refs):
            target = Target(alike[0], through, unnamed=listing.project is None, in_list=True)
            verdict = authorizer.verdict(actor, target, "can_view", authorizer.holds_by_list)
            counts[verdict] += len(alike)
    return counts


def further_needs(context: Context, actor: Actor, action: Action) -> list[Requirement]:
    """Return the rights that the actor lacks for a second run of the action, or for its lists not to be empty.

    LXD would refuse nothing for lack of these today.
    """
    for_rerun = [need for need in action.rerun_needs if judge_requirement(context, actor, need) is DENIED]
    return [*for_rerun, *_views_for_empty_lists(context, actor, action)]


def _views_for_empty_lists(context: Context, actor: Actor, action: Action) -> list[Requirement]:
    """Return the views that the actor lacks, and without which the action's lists in a project would be empty."""
    if actor.power is not RightsSource.GROUPS:
        return []
    parts = [command.action for command in action.commands] or [action]
    # A command that needs more than the project view only looks something up in its list.
    list_commands = [part for part in parts if all(need.is_project_view for need in part.requirements)]
    listings = dict.fromkeys(listing for part in list_commands for listing in part.listings if listing.project)
    views: dict[Requirement, None] = {}
    for listing in listings:
        for entry in _wanted_entries(context, actor, action, listing):
            views[Requirement(entry._replace(in_list=True), "can_view")] = None
    return [view for view in views if judge_requirement(context, actor, view) is DENIED]


def _wanted_entries(context: Context, actor: Actor, action: Action, listing: Listing) -> list[Target]:
    """Return what the actor must view for a list to be of use: the entries that the script works on, or else any."""
    assert listing.project
    if listing.parent:
        return [Target(listing.parent)] if listing.parent.id != UNGRANTED else []
    targets = (need.target for need in action.requirements)
    worked_on = [
        target for target in targets if target.entity.type == listing.type and target.project == listing.project
    ]
    counts = _count_entries_by_verdict(context, actor, listing)
    if counts is None or counts[ALLOWED] or counts[UNKNOWN]:
        return [target for target in worked_on if target.why_any]
    if worked_on or not counts[DENIED]:
        return worked_on
    phrase = Phrase(listing.type, "any", keys={"project": listing.project.name})
    return [wildcard_target(context.names, phrase, "the list is empty without that")]

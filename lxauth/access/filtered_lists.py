"""How much LXD leaves out of a list that it gives to a caller."""

from lxauth.access.actor import Actor
from lxauth.access.batches import classes
from lxauth.access.context import Context
from lxauth.access.judging import met
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.language.action import Action
from lxauth.language.filters import places
from lxauth.language.requirements import UNGRANTED, Listing, Requirement
from lxauth.language.stand_ins import stand_in
from lxauth.language.words import Phrase
from lxauth.state.principals import Power
from lxauth.state.target import Target
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import counted, plural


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

"""How much LXD leaves out of a list that it gives to a caller."""

from lxauth.access.actor import Actor
from lxauth.access.batches import classes
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.language.action import Action
from lxauth.language.filters import places
from lxauth.language.requirements import Listing, Requirement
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
    """Return the view that would fill each list of a project which the actor asks for and would get empty."""
    if actor.power is not Power.GROUPS:
        return []
    parts = [command.action for command in action.commands] or [action]
    # Another command only looks something up in its list. And what a script works on is in the list once it may.
    lists = (part for part in parts if all(need.is_project_view for need in part.requirements))
    worked_on = {(need.target.entity.type, need.target.project) for need in action.requirements}
    needs = []
    for listing in dict.fromkeys(listing for part in lists for listing in part.listings):
        type, project = listing.type, listing.project
        if project is None or listing.parent or (type, project) in worked_on:
            continue
        counts = _verdict_counts(context, actor, listing)
        if counts and counts[DENIED] and not (counts[ALLOWED] or counts[UNKNOWN]):
            phrase = Phrase(type, "any", keys={"project": project.name})
            entry = stand_in(context.names, phrase, "the list is empty without that")
            needs.append(Requirement(entry._replace(in_list=True), "can_view"))
    return needs

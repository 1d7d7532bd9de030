"""How much LXD leaves out of a list that it gives to a caller."""

from lxauth.access.actor import Actor
from lxauth.access.batches import classes
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, UNKNOWN, Verdict
from lxauth.language.filters import places
from lxauth.language.requirements import Listing
from lxauth.state.principals import Power
from lxauth.state.target import Target
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import counted, plural


def left_out_note(context: Context, actor: Actor, listing: Listing) -> Note:
    type, label, authorizer = listing.type, actor.subject.label, context.authorizer
    if actor.principal is None or actor.power is Power.ROOT or "can_view" not in context.model.entitlements(type):
        return NO_NOTE
    special = authorizer.special_refs(actor, ["can_view"], type)
    counts = dict.fromkeys(Verdict, 0)
    for entities, through in places(context.names, type, listing.project):
        listed = [one for one in entities if listing.pool in ("", one.pool) and listing.parent in (None, one.parent)]
        for alike in classes(listed, special):
            target = Target(alike[0], through, unnamed=listing.project is None, in_list=True)
            counts[authorizer.verdict(actor, target, "can_view", authorizer.holds_by_list)] += len(alike)
    total = sum(counts.values())
    if counts[UNKNOWN] or type in context.state.gaps:
        return Note(f"LXD leaves out the {plural(type)} that {label} cannot view", NoteKind.FILTERED)
    if counts[ALLOWED] == total:
        return NO_NOTE
    text = f"LXD leaves out {total - counts[ALLOWED]:,} of {counted(total, type)}, which {label} cannot view"
    return Note(text, NoteKind.FILTERED)

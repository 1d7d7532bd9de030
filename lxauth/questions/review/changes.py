"""What changed since an earlier snapshot, by person."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from lxauth.access.batches import EntityBatch
from lxauth.access.comparison import AccessChange
from lxauth.access.context import Context
from lxauth.access.impact import leading
from lxauth.questions.diff.difference import Difference
from lxauth.questions.diff.events import Altered
from lxauth.questions.review.answer import PersonChange, Review
from lxauth.questions.review.people import Roll
from lxauth.state import changes as c
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.text.notes import NoteKind, as_gaps, as_notes


def with_changes(review: Review, difference: Difference, before: Context, later: State) -> Review:
    earlier, was_compared = before.state, difference.model is not None
    only = later.project(review.project) if review.project is not None else None
    gains, losses = (grouped(_batches(shifts if only else leading(shifts), only)) for shifts in difference.impact)
    standings = _standings(review, before, losses) if was_compared else ()
    events = grouped(chain(_events(difference.changes, earlier, later, only), standings))
    subjects = sorted({*gains, *losses, *events}, key=lambda subject: (subject is None, subject))
    changes = tuple(
        PersonChange(one, tuple(gains.get(one, ())), tuple(losses.get(one, ())), tuple(events.get(one, ())))
        for one in subjects
    )
    notes = tuple(note for note in difference.notes if note.kind is not NoteKind.MISMATCH)
    gaps = (*difference.gaps, *(note for note in difference.notes if note.kind is NoteKind.MISMATCH))
    if only:  # These may name what is elsewhere.
        notes = tuple(note for note in notes if note.kind is not NoteKind.INFERRED)
        gaps = gaps if was_compared else as_gaps(["nothing was compared, since one side is a partial view"])
    return review._replace(
        since=earlier.read_at,
        changes=changes if was_compared else None,
        notes=as_notes([*review.notes, *notes]),
        gaps=as_gaps([*review.gaps, *gaps]),
    )


def _standings(
    review: Review, before: Context, losses: Mapping[str | None, Sequence[EntityBatch]]
) -> Iterator[tuple[str | None, str]]:
    """Each person's words, where they differ or something was lost. They show borrowed and kept access too."""
    projects = {name for name in review.projects if before.state.project(name)}
    if not projects:
        return
    roll = Roll(before, before.state.project(review.project) if review.project is not None else None)
    sides = [{one.subject: one for one in people} for people in (map(roll.person, before.everyone()), review.people)]
    for subject in sorted({*sides[0], *sides[1]}):
        people = [side.get(subject) for side in sides]
        if any(one and one.administrator for one in people):
            continue
        was, now = ({row.project: row.can for row in one.rows} if one else {} for one in people)
        lost_in = {entity.owner.name for one in losses.get(subject, ()) for entity in one.entities if entity.owner}
        for project in sorted(projects.intersection({*was, *now})):
            if was.get(project, ()) != now.get(project, ()) or project in lost_in:
                words = [", ".join(side.get(project, ())) or "nothing" for side in (now, was)]
                yield subject, f"in project {project}, now: {words[0]} (before: {words[1]})"


def _batches(shifts: Iterable[AccessChange], only: Entity | None) -> Iterator[tuple[str | None, EntityBatch]]:
    for subject, _, batch in shifts:
        first = batch.entities[0]
        if only is None:
            yield subject, batch
        elif first.type == "server" and "admin" in batch.entitlements:
            yield subject, EntityBatch([SERVER], ("admin",))
        elif inside := [one for one in batch.entities if one.owner and one.owner.ref == only.ref]:
            yield subject, EntityBatch(inside, batch.entitlements, batch.whole and first.type != "project")


def _events(
    changes: Iterable[c.Change], earlier: State, later: State, only: Entity | None
) -> Iterator[tuple[str | None, str]]:
    def label(entity: Entity) -> str | None:
        for state in (later, earlier):
            if (identity := state.identities.get(entity.ref)) and identity.entity.key == entity.key:
                return state.label(identity)
        identity = earlier.identified_by(entity.key[-1]) if entity.type in ("identity", "certificate") else None
        return earlier.label(identity) if identity else None

    for change in changes:
        if only:
            if isinstance(change, Altered) and change.entity.ref == only.ref:
                yield None, str(change)
            continue
        match change:
            case c.AddMember(group, identity):
                yield label(identity), f"joined group {group}"
            case c.RemoveMember(group, identity):
                yield label(identity), f"left group {group}"
            case c.CreateIdentity(kind, name):
                yield f"{kind.method}/{name}", "is new"
            case c.DeleteIdentity(identity):
                yield label(identity), "was deleted"
            case c.AddMapping(_, name) | c.RemoveMapping(_, name):
                yield f"idp-group/{name}", str(change)
            case Altered(entity):
                yield label(entity), str(change)
            case _:
                yield None, str(change)

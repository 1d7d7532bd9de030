"""Adds to a review what changed since an earlier snapshot, by person."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import chain

from lxauth.access.batches import EntityBatch
from lxauth.access.comparison import AccessChange
from lxauth.access.context import Context
from lxauth.access.impact import folded_form
from lxauth.questions.audit.site import Site
from lxauth.questions.diff.difference import Difference
from lxauth.questions.diff.events import Altered
from lxauth.questions.review.answer import Person, PersonChange, PlainWords, Review
from lxauth.questions.review.people import PersonBuilder
from lxauth.state.changes import (
    AddMapping,
    AddMember,
    Change,
    CreateIdentity,
    DeleteIdentity,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.text.notes import NoteKind, as_gaps, as_notes


def with_changes(review: Review, difference: Difference, before: Context, later: State) -> Review:
    """Return the review with each subject's gains, losses and events since the earlier state."""
    earlier = before.state
    was_compared = difference.model is not None
    project = later.project(review.project) if review.project is not None else None
    gains = grouped(_batches_in_scope(difference.impact.gains, project))
    losses = grouped(_batches_in_scope(difference.impact.losses, project))
    summaries = _before_and_after(review, before, losses) if was_compared else ()
    events = grouped(chain(_events(difference.changes, earlier, later, project), summaries))
    subjects = sorted({*gains, *losses, *events}, key=lambda subject: (subject is None, subject))
    changes = tuple(
        PersonChange(
            subject, tuple(gains.get(subject, ())), tuple(losses.get(subject, ())), tuple(events.get(subject, ()))
        )
        for subject in subjects
    )
    notes = tuple(note for note in difference.notes if note.kind is not NoteKind.MISMATCH)
    gaps = (*difference.gaps, *(note for note in difference.notes if note.kind is NoteKind.MISMATCH))
    if project:  # These may name what is in other projects.
        notes = tuple(note for note in notes if note.kind is not NoteKind.INFERRED)
        if not was_compared:
            gaps = as_gaps(["nothing was compared, since one side is a partial view"])
    return review._replace(
        since=earlier.read_at,
        changes=changes if was_compared else None,
        notes=as_notes([*review.notes, *notes]),
        gaps=as_gaps([*review.gaps, *gaps]),
    )


def _batches_in_scope(
    changes: Sequence[AccessChange], project: Entity | None
) -> Iterator[tuple[str | None, EntityBatch]]:
    """Yield the subject and batch of each gain or loss. For one project, only its entities and server `admin` count."""
    if project is None:
        for change in folded_form(changes):
            yield change.subject, change.batch
        return
    for subject, _, batch in changes:
        type = batch.entities[0].type
        if type == "server" and "admin" in batch.entitlements:
            yield subject, EntityBatch([SERVER], ("admin",))
            continue
        inside = [entity for entity in batch.entities if entity.owner and entity.owner.ref == project.ref]
        if inside:
            yield subject, EntityBatch(inside, batch.entitlements, batch.whole and type != "project")


def _before_and_after(
    review: Review, before: Context, losses: Mapping[str | None, Sequence[EntityBatch]]
) -> Iterator[tuple[str | None, str]]:
    """Yield what each subject can do in a project now and could before, where that differs or something was lost.

    Unlike the gains and losses, these sentences show borrowed access, and what is kept.
    """
    projects = {name for name in review.projects if before.state.project(name)}
    if not projects:
        return
    scope = before.state.project(review.project) if review.project is not None else None
    builder = PersonBuilder(Site(before, timedelta()), scope)
    old_people = {person.subject: person for person in map(builder.person, before.everyone())}
    new_people = {person.subject: person for person in review.people}
    for subject in sorted({*old_people, *new_people}):
        old, new = old_people.get(subject), new_people.get(subject)
        if (old and old.administrator) or (new and new.administrator):
            continue
        was, now = _words_by_project(old), _words_by_project(new)
        lost = (entity for batch in losses.get(subject, ()) for entity in batch.entities)
        lost_in = {entity.owner.name for entity in lost if entity.owner}
        for project in sorted(projects.intersection({*was, *now})):
            old_words, new_words = was.get(project, ()), now.get(project, ())
            if old_words != new_words or project in lost_in:
                old_text, new_text = ", ".join(old_words) or "nothing", ", ".join(new_words) or "nothing"
                yield subject, f"in project {project}, now: {new_text} (before: {old_text})"


def _words_by_project(person: Person | None) -> dict[str | None, PlainWords]:
    """Return what the person can surely do in each project. It is empty for one who does not exist."""
    return {row.project: row.can for row in person.rows} if person else {}


def _events(
    changes: Iterable[Change], earlier: State, later: State, project: Entity | None
) -> Iterator[tuple[str | None, str]]:
    """Yield each change in words, with the subject that it is about, or None. For one project, only its settings."""
    if project:
        for change in changes:
            if isinstance(change, Altered) and change.entity.ref == project.ref:
                yield None, str(change)
        return
    for change in changes:
        match change:
            case AddMember(group, identity):
                yield _identity_label(identity, earlier, later), f"joined group {group}"
            case RemoveMember(group, identity):
                yield _identity_label(identity, earlier, later), f"left group {group}"
            case CreateIdentity(kind, name):
                yield f"{kind.method}/{name}", "is new"
            case DeleteIdentity(identity):
                yield _identity_label(identity, earlier, later), "was deleted"
            case AddMapping(_, name) | RemoveMapping(_, name):
                yield f"idp-group/{name}", str(change)
            case Altered(entity):
                yield _identity_label(entity, earlier, later), str(change)
            case _:
                yield None, str(change)


def _identity_label(entity: Entity, earlier: State, later: State) -> str | None:
    """Return the label of the identity that the entity is, in the later state or else the earlier, or None."""
    for state in (later, earlier):
        identity = state.identities.get(entity.ref)
        if identity and identity.entity.key == entity.key:
            return state.label(identity)
    if entity.type not in ("identity", "certificate"):
        return None
    identity = earlier.identified_by(entity.key[-1])
    return earlier.label(identity) if identity else None

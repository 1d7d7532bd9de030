"""Finds in a recording the access that a denied subject has lost, as changes that would put it back today."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.actions import judge
from lxauth.access.context import Context, Question
from lxauth.access.verdict import ALLOWED
from lxauth.activity.history.catalog import Catalog
from lxauth.activity.history.events import Event, Events, Kind
from lxauth.activity.history.sentences import change_sentence, tie_kind
from lxauth.activity.history.topic import SubjectTopic
from lxauth.activity.history.undo import tie_order
from lxauth.activity.recording.rows import Recording, Relationship
from lxauth.activity.recording.tracking import LISTS, require_same_server
from lxauth.questions.why.candidates import Candidate
from lxauth.state.changes import AddGrant, AddMapping, AddMember, AllowProject, Change, CreateGroup
from lxauth.state.draft import apply_changes
from lxauth.state.entity import Entity
from lxauth.state.principals import Grant
from lxauth.state.state import State
from lxauth.text.times import format_minute, moment_at

_MOST_TRIED = 60
"""The most of a subject's lost relationships that are tried, the latest first."""
_Loss = tuple[Event, Relationship]


def lost_access(recording: Recording, context: Context, question: Question) -> Candidate | None:
    """Return the fewest of the subject's lost grants and memberships that allow the question, or None if none do.

    Its remarks say when each was lost, and by whose hand.
    """
    require_same_server(recording, context.state)
    catalog = Catalog(recording)
    events = Events(catalog)
    losses = _losses(catalog, events, question.actor.subject.label)

    def allows(tried: Sequence[_Loss]) -> bool:
        """Return whether putting these back allows the question."""
        after = context.of(apply_changes(context.state, _changes(catalog, context.state, tried)))
        return judge(after, after.actor_of(question.actor.subject).without_login_doubt(), question.action) is ALLOWED

    if not losses or not allows(losses):
        return None
    for loss in list(losses):  # The oldest is dropped first.
        if allows(others := [other for other in losses if other is not loss]):
            losses = others
    remarks = [_remark(catalog, events, event) for event in dict.fromkeys(event for event, _ in losses)]
    return Candidate(_changes(catalog, context.state, losses), tuple(remarks))


def _losses(catalog: Catalog, events: Events, label: str) -> list[_Loss]:
    """Return the latest relationships that went and that gave the subject anything, each with its change."""
    topic = SubjectTopic(catalog, events, catalog.ids_by_label.get(label, []), label)
    removals = (event for event in events.all if event.kind in (Kind.REMOVED, Kind.DELETED, Kind.RESCOPED))
    losses = [
        (event, tie)
        for event in sorted(removals, key=lambda event: event.window[1])
        for tie in event.ties
        if tie.until == event.window[1] and topic.benefits_from(tie, event.window)
    ]
    return losses[-_MOST_TRIED:]


def _changes(catalog: Catalog, state: State, losses: Sequence[_Loss]) -> tuple[Change, ...]:
    """Return the changes that put back these relationships, as far as what they name exists or is a deleted group."""
    ties = sorted((tie for _, tie in losses), key=lambda tie: tie_order(catalog, tie))
    changes = list(dict.fromkeys(change for tie in ties for change in _putting_back(catalog, state, tie)))
    groups = (change.group for change in changes if isinstance(change, AddGrant | AddMember | AddMapping))
    deleted = [name for name in dict.fromkeys(groups) if name not in state.group_named]
    return (*map(CreateGroup, deleted), *changes)


def _putting_back(catalog: Catalog, state: State, tie: Relationship) -> Iterator[Change]:
    """Yield the change that puts one relationship back, unless it is there or cannot be."""
    kind = tie_kind(catalog, tie)
    holder, target = _today(catalog, state, tie.holder), _today(catalog, state, tie.target)
    if kind == "grant" and target:
        group = state.group_named.get(catalog.name(tie.holder))
        if group is None or Grant(tie.relation, target.ref) not in group.grants:
            yield AddGrant(catalog.name(tie.holder), target, tie.relation)
    elif kind == "member" and holder:
        if target is None or target.ref not in state.identities[holder.ref].groups:
            yield AddMember(catalog.name(tie.target), holder)
    elif kind == "mapping" and holder:
        if target is None or target.ref not in state.idp_groups[holder.ref].groups:
            yield AddMapping(catalog.name(tie.target), holder.name)
    elif tie.relation == LISTS and holder and target and target.ref not in state.identities[holder.ref].projects:
        yield AllowProject(holder, target)


def _today(catalog: Catalog, state: State, id: int) -> Entity | None:
    """Return the entity that has a recorded one's latest address today, if there is any."""
    entity = catalog.entity(id)
    return state.inventory.at(entity.address) if entity else None


def _remark(catalog: Catalog, events: Events, event: Event) -> str:
    """Return when some access was lost, and who did what."""
    author = events.authorship(event).by or "somebody"
    is_heard = events.is_heard(event)
    when = f"at {format_minute(moment_at(events.time(event)))}"
    if not is_heard:
        when = "between " + " and ".join(format_minute(moment_at(end)) for end in event.window)
    return f"the access was lost {when} UTC, when {author} {change_sentence(catalog, event, is_heard)}"

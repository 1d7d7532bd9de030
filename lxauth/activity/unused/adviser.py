"""Chooses the steps of the advice: who leaves which group, and which grants go or shrink."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.access.context import Context
from lxauth.access.groups import ADMINS, grants_of
from lxauth.access.logins import credential_refusal
from lxauth.activity.recording.rows import Recording
from lxauth.activity.recording.tracking import MEMBER, groups_reached
from lxauth.activity.unused.evidence import Evidence
from lxauth.activity.unused.listeners import RIGHTS_TO_EVENTS, grants_to_listen, rights_to_listen
from lxauth.activity.unused.narrowing import Narrowing, narrow_grants
from lxauth.activity.unused.replay import broken_work
from lxauth.activity.unused.scope import Scope
from lxauth.activity.unused.screening import Departure, Step, removal_in, screen_steps, state_after
from lxauth.activity.unused.work import RecordedWork, Work
from lxauth.state.changes import DeleteIdentity
from lxauth.state.draft import apply_changes
from lxauth.state.entity import type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import UNRESTRICTED, Group, Identity
from lxauth.text.spelling import counted, quoted_list


class Adviser:
    """Judges a scope by a recording from the time `start` on. It collects notes on what it leaves alone."""

    def __init__(
        self, context: Context, recording: Recording, scope: Scope, start: float, recording_start: float
    ) -> None:
        self._context, self._state, self._scope = context, context.state, scope
        self.notes: list[str] = []
        self.evidence = evidence = Evidence(context, recording, start)
        members = {ref: [identity for identity, _ in found] for ref, found in evidence.members.items()}
        self._recorded_work = RecordedWork(context, recording, evidence.matched, start, members)
        self._work_by_group: dict[str, Work] = {}
        identities = self._state.identities
        self._everybody_idle = {ref for ref in identities if evidence.is_idle(identities[ref], recording_start)}
        self.idle = self._idle_in_scope()
        """The identities to report as not seen."""

    def safe_steps(self) -> tuple[list[Step], Context]:
        """Return the steps that `apply` would take and that break no recorded work, and the server after them."""
        # Those who are not seen go first.
        steps = self._screened([*self._departures(), *sorted(self._narrowings(), key=_order_of_narrowing)])
        after = self._context.of(state_after(self._state, steps))
        if broken_groups := set(self._groups_with_broken_work(steps, after)):
            steps = [step for step in steps if isinstance(step, Departure) or step.group.name not in broken_groups]
            after = self._context.of(state_after(self._state, steps))
        return steps, after

    # Identities

    def _idle_in_scope(self) -> list[Identity]:
        """Return the scope's idle identities, without those that are newer than the period or are there to listen."""
        idle, new_labels, listener_labels = [], [], []
        for identity in self._scope.identities:
            if identity.entity.ref not in self._everybody_idle:
                continue
            if not self.evidence.predates_period(identity.entity):
                new_labels.append(self._state.label(identity))
            elif self._is_listener(identity):
                listener_labels.append(self._state.label(identity))
            else:
                idle.append(identity)
        self._note_names("not checked, since they are newer than the start of the period", new_labels)
        self._note_names("not checked, since they may be listening to events, which takes no request", listener_labels)
        return idle

    def _can_connect(self, identity: Identity) -> bool:
        """Return whether an identity could open a stream of events, or open one again."""
        return not credential_refusal(self._state, identity, self._context.now)

    def _is_listener(self, identity: Identity) -> bool:
        """Return whether an identity is there to listen: it has done so, or was granted the right to by name."""
        if not self._can_connect(identity):
            return False
        refs = [ref for ref, is_known in groups_reached(self._context, identity).items() if is_known]
        granted = {(type_of(on), name) for ref in refs for name, on in self._state.groups[ref].grants}
        return identity.entity.ref in self.evidence.listeners or not granted.isdisjoint(RIGHTS_TO_EVENTS)

    def _departures(self) -> list[Departure]:
        """Return each idle identity's departure from the groups that it was in all the period and gets no events by."""
        departures = []
        staying = set()
        for identity in self.idle:
            for group in filter(None, map(self._scope.groups.get, identity.groups)):
                if not self.evidence.held_all_period(identity.entity, MEMBER, group.entity):
                    continue
                gives_events = any(rights_to_listen(self._context.model, grants_of(self._state, group)))
                if gives_events and self._can_connect(identity):
                    staying.add(self._state.label(identity))
                else:
                    departures.append(Departure(group, identity))
        self._note_names("left in the groups that give them events, since a listener makes no request", list(staying))
        return departures

    # Grants

    def _narrowings(self) -> list[Narrowing]:
        """Return the grants of the scope's groups that could go or shrink."""
        narrowings = []
        unjudged_count = 0
        for ref, group in self._scope.groups.items():
            grants = grants_of(self._state, group)
            if group.name == ADMINS:  # The audit expects its role, also where LXD lets it be edited.
                continue
            kept = [grant for grant in grants if not self.evidence.can_judge(group, grant)]
            judged = [grant for grant in grants if grant not in kept]
            if judged and (reason := self.evidence.reason_not_to_judge(group) or self._unknown_use_in(group)):
                self.notes.append(f"group {group.name} was not checked: {reason}")
                continue
            unjudged_count += len(kept)
            if not judged:
                continue
            may_have_listener = any(self._can_connect(identity) for identity, _ in self.evidence.members.get(ref, ()))
            needed = self._work_through(group).rights
            needed.update(
                rights_to_listen(self._context.model, judged if may_have_listener else grants_to_listen(judged))
            )
            narrowings += narrow_grants(self._context, group, judged, kept, needed)
        if unjudged_count:
            unjudged = counted(unjudged_count, "grant")
            self.notes.append(f"not checked, since newer than the start of the period or unknown to lxauth: {unjudged}")
        return narrowings

    def _work_through(self, group: Group) -> Work:
        """Return the work that may have been done through a group, collecting it only once."""
        if group.name not in self._work_by_group:
            self._work_by_group[group.name] = self._recorded_work.through(group)
        return self._work_by_group[group.name]

    def _unknown_use_in(self, group: Group) -> str:
        """Return a sentence on a right that was used through the group and whose rules lxauth does not know, or ""."""
        for use in self._work_through(group).unknown:
            identities = self.evidence.matched.identities(use.identifier)
            user = self._state.label(identities[0]) if identities else "a former member"
            return f"{user} used {use.entitlement} on {use.url or use.type}, whose rules lxauth does not know"
        return ""

    # What is safe

    def _screened(self, steps: list[Step]) -> list[Step]:
        """Return the steps that `apply` would take.

        A certificate that was not seen is no administrator to fall back on, so the steps are tried without those.
        """
        idle = map(self._state.identities.__getitem__, self._everybody_idle)
        certificates = [identity for identity in idle if identity.kind.legacy]
        without_them = apply_changes(self._state, [DeleteIdentity(certificate.entity) for certificate in certificates])
        accepted, rejected = screen_steps(self._context.of(without_them), steps)
        self.notes += [f"not advised: {removal_in(step)}, since {objection}" for step, objection in rejected]
        if rejected and any(certificate.kind == UNRESTRICTED for certificate in certificates):
            self.notes.append("an unrestricted certificate that was not seen does not count as an administrator here")
        return accepted

    def _groups_with_broken_work(self, steps: list[Step], after: Context) -> Iterator[str]:
        """Replay each narrowed group's work, and yield the name of each group in which some of it would fail."""
        narrowings = (step for step in steps if isinstance(step, Narrowing))
        for name, changed in grouped((narrowing.group.name, narrowing.grant[0]) for narrowing in narrowings).items():
            group, work = self._state.group_named[name], self._work_by_group[name]
            if action := broken_work(self._context, after, group, changed, work.rights, work.requests):
                broken = f"{action.entitlement} on {action.target.entity}"
                self.notes.append(f"group {name} keeps its grants, since narrower ones may not allow {broken}")
                yield name

    def _note_names(self, text: str, labels: list[str]) -> None:
        """Add a note that lists these identities after the text, if there are any."""
        if labels:
            self.notes.append(f"{text}: {quoted_list(sorted(labels))}")


def _order_of_narrowing(narrowing: Narrowing) -> tuple[bool, int, bool]:
    """Return a key that sorts grants to remove before those to narrow, and `can_view` after grants that need it."""
    entity, entitlement = narrowing.grant
    return bool(narrowing.replacement), -len(entity.lineage), entitlement == "can_view"

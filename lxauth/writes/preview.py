"""What a write would do: its changes, applied in memory, with who gains and loses what and what the guards say."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.impact import Impact, impact, unknown_type_changes, without_shared_rights
from lxauth.access.logins import without_doubted_tokens
from lxauth.questions.audit.report import Finding
from lxauth.questions.audit.risks import TOTAL_CONTROL, risks
from lxauth.questions.audit.severity import severities_from
from lxauth.state.changes import (
    Change,
)
from lxauth.state.draft import apply_changes
from lxauth.state.principals import Identity, active_kind
from lxauth.text.notes import Note, as_notes
from lxauth.writes.guards.objection import MAKES_ADMINISTRATOR, Objection
from lxauth.writes.guards.rules import run_guards
from lxauth.writes.preview_notes import (
    deferred_gain_note,
    idp_notes,
    leftover_notes,
    partial_view_notes,
    side_effect_notes,
)


class Proposal(NamedTuple):
    """The changes that a command asks for, in the order in which they must be made. None is in effect yet."""

    changes: Sequence[Change] = ()
    notes: Sequence[str] = ()
    objections: Sequence[Objection] = ()
    """Objections that came up while the changes were worked out."""
    gaps: Sequence[str] = ()
    """Why the changes may not be all that was asked for."""
    is_derived: bool = False
    """Whether lxauth chose the grants, from a command, a request or a script."""


class Preview(NamedTuple):
    """A proposal's changes, with their effects and the guards' objections. Making one changes nothing."""

    changes: tuple[Change, ...]
    impact: Impact
    """Who gains and who loses which rights."""
    notes: tuple[Note, ...]
    objections: tuple[Objection, ...]
    before: Context
    """The server as it was read."""
    after: Context
    """The server as it would be with the changes."""
    deferred: tuple[str, ...] = ()
    """The identities that gain something as soon as their join token is used, or they are issued a token,
    and those of an unknown type that may gain something."""
    risks: tuple[Finding, ...] = ()
    """The audit findings that the changes would add."""
    fail_on: str = "never"
    """The least severity of a risk that stops the write."""
    gaps: tuple[Note, ...] = ()
    """Why the changes may not be all that was asked for."""
    source: str = ""
    """The remote that it is for, or the snapshot that it was made from, in words."""

    def failing_on(self, severity: str) -> Preview:
        """Return a copy with an objection for each risk of this severity or more. No force overrides those."""
        failing = severities_from(severity)
        objections = [objection for objection in self.objections if objection.guard != "risk"]
        for risk in self.risks:
            if risk.severity in failing:
                message = f"{risk.summary} ({risk.rule}, {risk.severity})"
                objections.append(Objection("risk", message, f"`--fail-on {severity}` stops that"))
        return self._replace(objections=tuple(objections), fail_on=severity)

    def accepting(self, guard: str) -> Preview:
        """Return a copy without the objections of one guard, which somebody has answered."""
        return self._replace(objections=tuple(objection for objection in self.objections if objection.guard != guard))

    def blocking(self, force: bool = False) -> list[Objection]:
        """Return the objections that stop the write: all of them, or with `force` those that cannot be forced."""
        return [objection for objection in self.objections if not (force and objection.can_force)]


def preview(context: Context, proposal: Proposal) -> Preview:
    """Apply a proposal's changes in memory, and return their gains, losses, risks, notes and objections."""
    changes = tuple(proposal.changes)
    before = context.of(without_doubted_tokens(context.state, changes))
    after = before
    effects = Impact()
    new_risks: tuple[Finding, ...] = ()
    deferred_gains: dict[Identity, int] = {}
    if changes:
        after = context.of(apply_changes(context.state, changes))
        new_risks = risks(before, after)  # First, since it is the likeliest to need more facts, and so to start over.
        effects = without_shared_rights(impact(before, after), before, after)
        deferred_gains = _count_deferred_gains(before, after)
    unjudged = list(unknown_type_changes(before.state, after.state))

    notes = [
        *proposal.notes,
        *(deferred_gain_note(after.state, identity, count) for identity, count in deferred_gains.items()),
        *idp_notes(before, after, changes),
        *(shift.note for shift in unjudged),
        *leftover_notes(before.state, changes),
        *side_effect_notes(before, after, changes, effects),
        *partial_view_notes(before.state, changes),
    ]

    objections = [*proposal.objections, *run_guards(before, after, changes, effects)]
    if proposal.is_derived:
        objections += _administrator_objections(new_risks)

    deferred = [after.state.label(identity) for identity in deferred_gains]
    deferred += [shift.label for shift in unjudged if shift.may_gain]
    return Preview(
        changes=changes,
        impact=effects,
        notes=as_notes(notes),
        objections=tuple(objections),
        before=before,
        after=after,
        deferred=tuple(deferred),
        risks=new_risks,
        gaps=as_notes(proposal.gaps),
    )


def _count_deferred_gains(before: Context, after: Context) -> dict[Identity, int]:
    """Count the rights that each identity which awaits a token would gain from the changes, once it has one."""
    pending = [identity for identity in after.state.identities.values() if identity.awaits_token and identity.groups]
    if not pending:
        return {}
    refs = [identity.entity.ref for identity in pending]
    by_label = {after.state.label(identity): identity for identity in pending}
    counts = Counter[Identity]()
    for gain in impact(_with_tokens(before, refs), _with_tokens(after, refs)).gains:
        if gain.subject in by_label:
            counts[by_label[gain.subject]] += gain.batch.size
    return counts


def _with_tokens(context: Context, refs: Iterable[str]) -> Context:
    """Return the context as it would be if these identities had their tokens, and could log in."""
    identities = dict(context.state.identities)
    for ref in refs:
        if ref in identities:
            identity = identities[ref]
            identities[ref] = identity._replace(kind=active_kind(identity.kind), has_token=True)
    return context.of(replace(context.state, identities=identities))


def _administrator_objections(new_risks: Sequence[Finding]) -> Iterator[Objection]:
    """Object if grants that lxauth chose would make an administrator, or somebody who can become one.

    Whoever pastes a command has not named the rights, and may not expect that.
    """
    causes = [risk.summary for risk in new_risks if risk.rule in TOTAL_CONTROL]
    if causes:
        message = f"the rights that this needs would make an administrator, or somebody who can become one: {causes[0]}"
        yield Objection(MAKES_ADMINISTRATOR, message, "if that is meant, add `--force`", can_force=True)

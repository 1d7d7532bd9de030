"""Tries a candidate on the state in memory: whether it allows the question, what else it gives, and its risks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from lxauth.access.actions import judge
from lxauth.access.context import Context, Question
from lxauth.access.impact import given, shifts
from lxauth.access.verdict import ALLOWED
from lxauth.questions.audit.report import Finding
from lxauth.questions.audit.risks import harm, risks
from lxauth.questions.why.candidates import Candidate
from lxauth.simulation.requirements import UNGRANTED, Requirement, Setting
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE, IN_PROJECT

_MOST_TRIED = 8
"""Of one kind. The likeliest come first."""


class TriedFix(NamedTuple):
    candidate: Candidate
    after: State
    gains: int
    gainers: int
    is_partial: bool
    """More people, or more entities, may be concerned than are in sight."""
    risks: tuple[Finding, ...]

    @property
    def rank(self) -> tuple[int, bool, int]:
        return harm(self.risks), self.is_partial, self.gains


class Trial:
    def __init__(
        self, context: Context, question: Question, unmet: Sequence[Requirement], settings: Sequence[Setting]
    ) -> None:
        self._context, self._question, self._settings = context, question, settings
        self._counted = context.of(_without_unread(context.state, unmet))
        state = context.state
        self._uncounted = {type for type in GRANTABLE if type in state.gaps or type not in state.inventory.indexes}

    def best(self, candidates: Iterable[Candidate], least_harm: int = 0) -> TriedFix | None:
        """`least_harm` is that of the narrowest fix: no other is sought for having less."""
        best: TriedFix | None = None
        for candidate in islice(candidates, _MOST_TRIED):
            is_partial = self._is_partial(candidate.changes)
            only_size_counts = best and harm(best.risks) <= least_harm and best.is_partial <= is_partial
            if best and only_size_counts and (is_partial > best.is_partial or best.gains == 0):
                continue
            outcome = self._tried(candidate, is_partial, best.gains if best and only_size_counts else None)
            if outcome and (best is None or outcome.rank < best.rank):
                best = outcome
        return best

    def _tried(self, candidate: Candidate, is_partial: bool, too_many: int | None) -> TriedFix | None:
        (actor, action), before = self._question, self._counted
        after = before.of(applied(before.state, candidate.changes))
        if judge(after, after.actor_of(actor.subject).if_let_in(), action) is not ALLOWED:
            return None
        gains, gainers = 0, set()
        for shift in shifts(before, after):
            gains += shift.batch.size
            gainers.add(shift.subject)
            if too_many is not None and gains >= too_many:
                return None
        return TriedFix(candidate, after.state, gains, len(gainers), is_partial, self._risks(candidate.changes))

    def _risks(self, changes: Sequence[c.Change]) -> tuple[Finding, ...]:
        """Return the risks with the question's own `idp_groups=`, and any other that `--fail-on` would stop at."""
        found: dict[tuple[object, ...], Finding] = {}
        for context in filter(None, (self._claimed, self._context)):
            for risk in risks_with(context, applied(context.state, changes), self._settings):
                found.setdefault((risk.rule, risk.summary), risk)
        return tuple(sorted(found.values(), key=lambda risk: -harm([risk])))

    @cached_property
    def _claimed(self) -> Context | None:
        """The context in which the subject is known to be in the IdP groups that the question gives."""
        subject, state = self._question.actor.subject, self._context.state
        identity = state.identities.get(subject.entity.ref) if subject.entity else None
        if identity is None or identity.kind.method != "oidc" or subject.idp_groups is None:
            return None
        identities = {**state.identities, identity.entity.ref: identity._replace(idp_groups=subject.idp_groups)}
        return self._context.of(replace(state, identities=identities))

    def _is_partial(self, changes: Sequence[c.Change]) -> bool:
        state, model = self._context.state, self._context.model
        granted = {one.group for one in changes if isinstance(one, c.AddGrant)}
        for group in (state.group_named[name] for name in granted & state.group_named.keys()):
            if state.access_gaps or state.mappings[group.entity.ref]:
                return True
        if isinstance(changes[0], c.AllowProject):
            return not self._uncounted.isdisjoint(IN_PROJECT)
        pairs = ((on.type, type) for on, name in given(state, changes) for type, _ in model.implied(on.type, name))
        return any(below != above and below in self._uncounted for above, below in pairs)


def risks_with(context: Context, after: State, settings: Sequence[Setting]) -> tuple[Finding, ...]:
    """The risks of coming to that state, and of lifting these settings too."""
    lifted = dict(after.project_settings)
    for project, key, value, _ in settings:
        lifted[project] = {**(lifted.get(project) or {}), key: value or ""}
    return risks(context, context.of(replace(after, project_settings=lifted)))


def _without_unread(state: State, unmet: Sequence[Requirement]) -> State:
    """Counting gains must not take more requests: what has not been read is taken to hide and hold nothing."""
    named = (entity for one in unmet for entity in (one.target.project, *one.target.entity.lineage) if entity)
    asked = {
        entity.ref: entity for entity in named if entity.id != UNGRANTED
    }  # In a partial view, they may be in no list.
    projects = (one.name for one in (*state.inventory["project"], *asked.values()) if one.type == "project")
    old = state.inventory
    return replace(
        state,
        project_settings={**{name: {} for name in projects}, **state.project_settings},
        public_images=state.public_images or frozenset(),
        inventory=Inventory(
            {**dict.fromkeys(GRANTABLE, EntityIndex(())), **old.indexes}, {**old.known_by_url, **asked}
        ),
    )

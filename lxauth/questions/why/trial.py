"""Tries a candidate on the state in memory: whether it allows the question, what else it gives, and its risks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from lxauth.access.actions import judge
from lxauth.access.context import Context, Question
from lxauth.access.impact import access_changes, grants_handed_out
from lxauth.access.verdict import ALLOWED
from lxauth.questions.audit.indirect import path_into_project
from lxauth.questions.audit.report import Finding
from lxauth.questions.audit.risks import harm, risks
from lxauth.questions.why.candidates import Candidate
from lxauth.simulation.requirements import UNGRANTED, Requirement, Setting
from lxauth.state.changes import AddGrant, AllowProject, Change
from lxauth.state.draft import apply_changes
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.state import Settings, State
from lxauth.state.types import GRANTABLE, IN_PROJECT

_MOST_TRIED = 8
"""The most candidates of one kind that are tried. The likeliest come first."""


class TriedFix(NamedTuple):
    """A candidate that allows the question, with the state that it leads to and all else that it does."""

    candidate: Candidate
    after: State
    gains: int
    gainers: int
    is_partial: bool
    """Whether more people, or more entities, may be concerned than lxauth can see."""
    risks: tuple[Finding, ...]
    harm: int
    """The gravest of its risks, as a number, without any that the question itself brings."""

    @property
    def opens_data(self) -> bool:
        """Whether it has the risk of a path into a project."""
        return any(map(_is_path_into_project, self.risks))

    @property
    def rank(self) -> tuple[int, bool, int]:
        """A sort key by which the best fix comes first: the least risk, then a complete count, then fewest gains."""
        return self.harm, self.is_partial, self.gains


def _is_path_into_project(risk: Finding) -> bool:
    """Return whether the risk is that somebody can get to a project's data."""
    return (risk.rule, risk.severity) == (path_into_project.id, path_into_project.severity)


class FixTester:
    """Applies candidates to a copy of the state, to see which allows the question with the least side effects."""

    def __init__(
        self, context: Context, question: Question, unmet: Sequence[Requirement], settings: Sequence[Setting]
    ) -> None:
        state = context.state
        self._context = context
        self._question = question
        self._settings = settings
        self.excuses_open_data = True
        """Whether a path into a project is no reason to prefer another fix. A wider one can lack that risk only because
        it lets the subject in outright."""
        self._counting_context = context if _is_whole(state) else context.of(_with_unread_as_empty(state, unmet))
        self._uncounted_types = {
            type for type in GRANTABLE if type in state.gaps or type not in state.inventory.indexes
        }

    def best(self, candidates: Iterable[Candidate], least_harm: int = 0) -> TriedFix | None:
        """Return the best-ranked of the first few candidates that allow the question, or None if none does.

        `least_harm` is the harm of the narrowest fix. Once a candidate is that safe, no safer one is sought.
        """
        best: TriedFix | None = None
        for candidate in islice(candidates, _MOST_TRIED):
            is_partial = self._is_partial(candidate.changes)
            gains_to_beat = None
            if best and best.harm <= least_harm and best.is_partial <= is_partial:
                # Only a smaller number of gains can make this candidate the better one.
                if is_partial > best.is_partial or best.gains == 0:
                    continue
                gains_to_beat = best.gains
            tried = self._try(candidate, is_partial, gains_to_beat)
            if tried and (best is None or tried.rank < best.rank):
                best = tried
        return best

    def _try(self, candidate: Candidate, is_partial: bool, gains_to_beat: int | None) -> TriedFix | None:
        """Apply the candidate and count its gains. Return None if it does not allow the question, or gives too much."""
        actor, action = self._question
        before = self._counting_context
        after = before.of(apply_changes(before.state, candidate.changes))
        if judge(after, after.actor_of(actor.subject).without_login_doubt(), action) is not ALLOWED:
            return None
        gains, gainers = 0, set()
        for change in access_changes(before, after):
            gains += change.batch.size
            gainers.add(change.subject)
            if gains_to_beat is not None and gains >= gains_to_beat:
                return None
        found = self.risks_of(candidate.changes)
        counted = (risk for risk in found if not (self.excuses_open_data and _is_path_into_project(risk)))
        return TriedFix(candidate, after.state, gains, len(gainers), is_partial, found, harm(counted))

    def risks_of(self, changes: Sequence[Change]) -> tuple[Finding, ...]:
        """Return the risks of the changes, gravest first, both with the question's `idp_groups=` and without.

        Those without are the ones that `--fail-on` would stop at.
        """
        distinct: dict[tuple[str, str], Finding] = {}
        for context in filter(None, (self._context_with_claim, self._context)):
            for risk in risks_with(context, apply_changes(context.state, changes), self._settings):
                distinct.setdefault((risk.rule, risk.summary), risk)
        return tuple(sorted(distinct.values(), key=lambda risk: -harm([risk])))

    @cached_property
    def _context_with_claim(self) -> Context | None:
        """The context in which the subject is known to be in the question's `idp_groups=`. None if it gives none."""
        subject, state = self._question.actor.subject, self._context.state
        identity = state.identities.get(subject.entity.ref) if subject.entity else None
        if identity is None or identity.kind.method != "oidc" or subject.idp_groups is None:
            return None
        identities = {**state.identities, identity.entity.ref: identity._replace(idp_groups=subject.idp_groups)}
        return self._context.of(replace(state, identities=identities))

    def _is_partial(self, changes: Sequence[Change]) -> bool:
        """Return whether the changes may reach people or entities that lxauth cannot see, and so cannot count."""
        state, model = self._context.state, self._context.model
        for change in changes:
            group = state.group_named.get(change.group) if isinstance(change, AddGrant) else None
            if group and (state.access_gaps or state.mappings[group.entity.ref]):
                return True
        if isinstance(changes[0], AllowProject):
            return not self._uncounted_types.isdisjoint(IN_PROJECT)
        for entity, entitlement in grants_handed_out(state, changes):
            for type, _ in model.implied(entity.type, entitlement):
                if type != entity.type and type in self._uncounted_types:
                    return True
        return False


def risks_with(context: Context, after: State, settings: Sequence[Setting]) -> tuple[Finding, ...]:
    """Return the risks of going from the context's state to `after` and also lifting these project settings."""
    by_project = dict(after.project_settings)
    for setting in settings:
        current = by_project.get(setting.project) or {}
        by_project[setting.project] = {**current, setting.key: setting.needed_value or ""}
    return risks(context, context.of(replace(after, project_settings=by_project)))


def _is_whole(state: State) -> bool:
    """Return whether all that can carry a grant has been read from the database."""
    return state.server.ids == "database" and not state.gaps and state.inventory.indexes.keys() >= GRANTABLE


def _with_unread_as_empty(state: State, unmet: Sequence[Requirement]) -> State:
    """Return the state with all that has not been read taken as empty, so that counting gains takes no request."""
    asked_about = {}  # In a partial view, these entities may be in no list.
    for need in unmet:
        for entity in (need.target.project, *need.target.entity.lineage):
            if entity and entity.id != UNGRANTED:
                asked_about[entity.ref] = entity
    inventory = state.inventory
    projects = [entity for entity in (*inventory["project"], *asked_about.values()) if entity.type == "project"]
    empty_settings: dict[str, Settings] = {project.name: {} for project in projects}
    empty_indexes = dict.fromkeys(GRANTABLE, EntityIndex(()))
    return replace(
        state,
        project_settings={**empty_settings, **state.project_settings},
        public_images=state.public_images or frozenset(),
        inventory=Inventory({**empty_indexes, **inventory.indexes}, {**inventory.known_by_url, **asked_about}),
    )

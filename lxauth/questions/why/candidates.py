"""The kinds of change that may allow a denied question."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from lxauth.access.authorizer import IMAGES, project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.granting import grants_for, missing_views, narrowest_grant
from lxauth.access.group_rules import Granted, all_grants, is_protected, is_storable
from lxauth.access.judging import met
from lxauth.access.personal import PersonalGroup, is_personal, joining, personal_group
from lxauth.access.plain_words import INSTANCE_ACTIONS
from lxauth.access.verdict import ALLOWED
from lxauth.engine.tuples import members_of
from lxauth.language.names import PLACEHOLDER
from lxauth.language.requirements import Requirement
from lxauth.language.words import Phrase
from lxauth.model.descriptions import noun
from lxauth.state import changes as c
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Power
from lxauth.state.target import Target
from lxauth.state.types import CREATED_BY
from lxauth.text.spelling import and_joined, plural

_NEW_IMAGE = "this stops working when the image is replaced, as by an update"


class Candidate(NamedTuple):
    changes: tuple[c.Change, ...]
    remarks: tuple[str, ...] = ()
    personal_group: str = ""
    """The subject's, if the changes are to that."""


class _Lasting(NamedTuple):
    """A grant on a project, where a narrower fix soon breaks."""

    grant: Granted
    replaces: Granted | None
    weakness: str


class CandidateSearch:
    def __init__(self, context: Context, question: Question, subject: Entity) -> None:
        self._context, self._actor, self._subject = context, question.actor, subject
        self.unmet = [one for one in question.action.requirements if met(context, self._actor, one) is not ALLOWED]

    def for_the_subject_alone(self) -> Iterator[Candidate]:
        yield from self._alone(self._grants, self._weaknesses)

    def lasting(self) -> Iterator[Candidate]:
        if self._lasting:
            replaced = {one.replaces for one in self._lasting}
            grants = [*(one for one in self._grants if one not in replaced), *(one.grant for one in self._lasting)]
            kinds = and_joined(sorted({noun(one.grant[1].removeprefix("can_view_")) for one in self._lasting}))
            yield from self._alone(grants, (f"this one lasts: they see all {kinds} there, new ones too",))

    def for_its_groups(self) -> Iterator[Candidate]:
        """The smallest groups first."""
        state = self._context.state
        groups = self._context.groups_of(self._actor) if self._subject.type != "group" else []
        groups.sort(
            key=lambda one: (bool(state.mappings[one.entity.ref]), len(state.members[one.entity.ref]), one.name)
        )
        granting = (self._granting(group.name, self._grants) for group in groups if not is_personal(state, group))
        return (Candidate(changes, self._weaknesses) for changes in filter(None, granting))

    def joining(self) -> Iterator[Candidate]:
        if self._subject.type == "group":
            return
        context, first = self._context, self._lacking[:1]
        goals = [goal for one in first for goal in context.authorizer.goals(Power.GROUPS, one.target, one.entitlement)]
        breadth: dict[str, tuple[int, int]] = {}
        holders = [context.walker.holders(*goal) for goal in goals]
        for ref, group in context.state.groups.items():
            starts = [route.steps[0] for one in holders for route in one.get(members_of(ref), ())]
            if starts and not is_personal(context.state, group):
                widest = max(len(context.model.implied(step.entity.type, step.relation)) for step in starts)
                breadth[group.name] = widest, len(group.grants)
        # The narrow ones go first, so that counting the others can stop early.
        for name in sorted(breadth, key=lambda name: (breadth[name], name)):
            member = self._actor._replace(principal=self._actor.also_in([context.state.group_named[name].entity.ref]))
            if all(met(context, member, one, context.embedded.check) is ALLOWED for one in self.unmet):
                yield Candidate((joining(self._subject, name),))

    def adding_projects(self) -> Iterator[Candidate]:
        if projects := dict.fromkeys(filter(None, (one.target.project for one in self.unmet))):
            yield Candidate(tuple(c.AllowProject(self._subject, project) for project in projects))

    def _alone(self, grants: list[Granted], remarks: tuple[str, ...]) -> Iterator[Candidate]:
        is_group, state = self._subject.type == "group", self._context.state
        name, founding = PersonalGroup(self._subject.name) if is_group else personal_group(state, self._subject)
        if changes := self._granting(name, grants):
            yield Candidate((*founding, *changes), remarks, "" if is_group else name)

    def _granting(self, name: str, grants: list[Granted]) -> tuple[c.Change, ...]:
        """Nothing where LXD would refuse the group."""
        context, state = self._context, self._context.state
        held = all_grants(state, state.group_named[name]) if name in state.group_named else []
        views = ((entity, "can_view") for entity in missing_views(context, held, grants))
        added = [one for one in dict.fromkeys([*views, *grants]) if one not in held]
        is_possible = not is_protected(state.server, name) and is_storable(state, context.model, [*held, *added])
        return tuple(c.AddGrant(name, *grant) for grant in added) if is_possible else ()

    @cached_property
    def _lacking(self) -> list[Requirement]:
        """The unmet requirements as tuples: where only the project view is missing, that alone."""
        checks_view, lacking = self._context.state.server.has(Feature.PROJECT_VIEW_CHECK), []
        for one in self.unmet:
            project = project_to_view(Power.GROUPS, one.target, one.entitlement) if checks_view else None
            lacking += [Requirement(Target(project), "can_view"), one] if project else [one]
        return [one for one in lacking if not self._holds(one)]

    def _holds(self, requirement: Requirement) -> bool:
        authorizer, principal = self._context.authorizer, self._actor.principal
        goals = authorizer.goals(Power.GROUPS, requirement.target, requirement.entitlement)
        return principal is None or any(authorizer.engine.check(principal, *goal) for goal in goals)

    @cached_property
    def _grants(self) -> list[Granted]:
        """With the view of an instance to act on: without it, the instance is in none of the subject's lists."""
        acted_on = (
            one.target for one in self._lacking if (one.target.entity.type, one.entitlement) in INSTANCE_ACTIONS
        )
        views = [view for target in acted_on if not self._holds(view := Requirement(target, "can_view"))]
        asked = {(one.target.entity, one.entitlement) for one in self._lacking}
        return grants_for(
            self._context, [*self._lacking, *(x for x in views if (x.target.entity, "can_view") not in asked)]
        )

    @property
    def _weaknesses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(one.weakness for one in self._lasting))

    @cached_property
    def _lasting(self) -> list[_Lasting]:
        found = []
        for entity, name in self._grants:
            if (
                entity.type in IMAGES
                and name == "can_view"
                and (wider := self._view_of_all(entity.type, entity.project))
            ):
                found.append(_Lasting(wider, (entity, name), _NEW_IMAGE))
        for project, type in ((one.target.entity, CREATED_BY.get(one.entitlement)) for one in self.unmet):
            is_own = type and project.type == "project" and self._context.state.borrows(project.name, type) is False
            if type and is_own and (view := self._view_of_all(type, project.name)) and view not in self._grants:
                found.append(_Lasting(view, None, f"they will not see the {plural(noun(type))} that they create"))
        return found

    def _view_of_all(self, type: str, project: str) -> Granted | None:
        """The grant that shows the project's entities of this type, those to come too, if the subject lacks it."""
        context = self._context
        target = context.names.target(Phrase(type, f"{PLACEHOLDER}new", keys={"project": project}))
        principal = self._actor.principal
        if principal is None or context.embedded.check(principal, "can_view", target.entity):
            return None
        grant = narrowest_grant(context, Requirement(target, "can_view"), above=type)
        return grant if grant and grant[0].type == "project" else None

"""The kinds of change that may allow a denied question."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actions import met
from lxauth.access.authorizer import IMAGES, project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.grants import gives, grants_for, missing_views, narrowest_grant, without_redundant
from lxauth.access.groups import (
    Granted,
    PersonalGroup,
    all_grants,
    grants_of,
    is_personal,
    is_protected,
    is_storable,
    joining,
    personal_group,
)
from lxauth.access.verdict import ALLOWED
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.model.descriptions import noun
from lxauth.simulation.requirements import Requirement
from lxauth.state import changes as c
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, Power
from lxauth.state.target import Target
from lxauth.state.types import CREATED_BY
from lxauth.text.spelling import and_joined, plural
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER
from lxauth.words.plain_words import INSTANCE_ACTIONS

_NEW_IMAGE = "this stops working when the image is replaced, as by an update"
_NEW_INSTANCE = "this is for that one instance, and not for the next that they create"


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

    @property
    def is_for_instance(self) -> bool:
        return self.replaces is not None and self.replaces[0].type == "instance"


class CandidateSearch:
    def __init__(self, context: Context, question: Question, subject: Entity) -> None:
        self._context, self._actor, self._subject = context, question.actor, subject
        self._action = question.action
        self.unmet = [one for one in question.action.requirements if met(context, self._actor, one) is not ALLOWED]

    def for_the_subject_alone(self) -> Iterator[Candidate]:
        yield from self._alone(self._grants, self._weaknesses)

    def lasting(self) -> Iterator[Candidate]:
        if self._lasting:
            replaced = {one.replaces for one in self._lasting}
            grants = [*(one for one in self._grants if one not in replaced), *(one.grant for one in self._lasting)]
            grants = without_redundant(self._context, grants, self._needs)
            names = {one.grant[1] for one in self._lasting if not one.is_for_instance}
            kinds = and_joined(sorted(noun(name.removeprefix("can_view_")) for name in names))
            remarks = [f"this one lasts: they see all {kinds} there, new ones too"] if kinds else []
            if self.has_passing_instances:
                remarks.insert(0, "this one lasts: they create instances there, and it covers all, new ones too")
            yield from self._alone(grants, tuple(remarks))

    @property
    def has_passing_instances(self) -> bool:
        """Whether a narrow fix is on an instance in a project where the subject creates instances."""
        return any(one.is_for_instance for one in self._lasting)

    def for_its_groups(self) -> Iterator[Candidate]:
        """Of the groups that do most in the project already, the smallest first."""
        state = self._context.state
        work = {group.name: self._work_in_project(group) for group in self._shared_groups}
        groups = [group for group in self._shared_groups if work[group.name] == max(work.values())]
        groups.sort(
            key=lambda one: (bool(state.mappings[one.entity.ref]), len(state.members[one.entity.ref]), one.name)
        )
        granting = (self._granting(group.name, self._grants) for group in groups)
        return (Candidate(changes, self._weaknesses) for changes in filter(None, granting))

    @cached_property
    def _shared_groups(self) -> list[Group]:
        groups = self._context.groups_of(self._actor) if self._subject.type != "group" else []
        return [group for group in groups if not is_personal(self._context.state, group)]

    def _work_in_project(self, group: Group) -> int:
        """Return 2 if the group acts in a project of the question, 1 if it only views something there, and else 0."""
        projects = {need.target.project for need in self.unmet} - {None}
        names = [name for entity, name in grants_of(self._context.state, group) if entity.owner in projects]
        if any(not name.startswith("can_view") and name != "viewer" for name in names):
            return 2
        return 1 if names else 0

    def _is_for_machines(self, group: Group) -> bool:
        """Return whether a person would be the first among the group's certificates and tokens."""
        state = self._context.state
        own, members = state.identities.get(self._subject.ref), state.members[group.entity.ref]
        is_person = own is None or own.kind.method == "oidc"
        has_people = state.mappings[group.entity.ref] or any(member.kind.method == "oidc" for member in members)
        return is_person and bool(members) and not has_people

    def joining(self) -> Iterator[Candidate]:
        if self._subject.type == "group":
            return
        context, first = self._context, self._lacking[:1]
        goals = [goal for one in first for goal in context.authorizer.goals(Power.GROUPS, one.target, one.entitlement)]
        breadth: dict[str, tuple[int, int]] = {}
        holders = [context.walker.holders(*goal) for goal in goals]
        for ref, group in context.state.groups.items():
            starts = [route.steps[0] for one in holders for route in one.get(members_of(ref), ())]
            if starts and not is_personal(context.state, group) and not self._is_for_machines(group):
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
        # Each grant is a command of its own, and the audit objects to acting on what one cannot view.
        added.sort(key=lambda grant: not grant[1].startswith("can_view"))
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

    def _holds(self, requirement: Requirement, principal: Principal | None = None) -> bool:
        authorizer, principal = self._context.authorizer, principal or self._actor.principal
        goals = authorizer.goals(Power.GROUPS, requirement.target, requirement.entitlement)
        return principal is None or any(authorizer.engine.check(principal, *goal) for goal in goals)

    @cached_property
    def _grants(self) -> list[Granted]:
        return without_redundant(self._context, grants_for(self._context, self._needs), self._needs)

    @cached_property
    def _needs(self) -> list[Requirement]:
        """With the view of an instance to act on: without it, the instance is in none of the subject's lists."""
        context = self._context
        # `grant` is not told the question's `idp_groups=`, so it would miss a view that only those give.
        unclaimed = context.actor_of(self._actor.subject._replace(idp_groups=None)).principal
        asked = {(one.target.entity, one.entitlement) for one in self._lacking}
        needs = list(self._lacking)
        for need in self._lacking:
            entity, view = need.target.entity, Requirement(need.target, "can_view")
            is_action = (entity.type, need.entitlement) in INSTANCE_ACTIONS and (entity, "can_view") not in asked
            if is_action and not (self._holds(view) and self._holds(view, unclaimed)):
                needs.append(view)
        return needs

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
            # A script says itself which of its instances are new.
            if entity.type == "instance" and not self._action.is_script and self._creates_instances(entity.parent):
                wider = narrowest_grant(self._context, Requirement(Target(entity), name), above="instance")
                if wider and wider[0].type == "project":
                    found.append(_Lasting(wider, (entity, name), _NEW_INSTANCE))
        for project, type in ((one.target.entity, CREATED_BY.get(one.entitlement)) for one in self.unmet):
            is_own = type and project.type == "project" and self._context.state.borrows(project.name, type) is False
            view = self._view_of_all(type, project.name) if type and is_own else None
            if type and view and not self._shows_new(type, project.name):
                found.append(_Lasting(view, None, f"they will not see the {plural(noun(type))} that they create"))
        return found

    def _shows_new(self, type: str, project: str) -> bool:
        """Return whether the narrow grants show the project's entities of this type, those to come too."""
        view = Requirement(self._any(type, project), "can_view")
        return gives(self._context, self._grants, view)

    def _any(self, type: str, project: str) -> Target:
        return self._context.names.target(Phrase(type, f"{PLACEHOLDER}new", keys={"project": project}))

    def _creates_instances(self, project: Entity | None) -> bool:
        return project is not None and self._holds(Requirement(Target(project), "can_create_instances"))

    def _view_of_all(self, type: str, project: str) -> Granted | None:
        """The grant that shows the project's entities of this type, those to come too, if the subject lacks it."""
        context = self._context
        target = self._any(type, project)
        principal = self._actor.principal
        if principal is None or context.embedded.check(principal, "can_view", target.entity):
            return None
        grant = narrowest_grant(context, Requirement(target, "can_view"), above=type)
        return grant if grant and grant[0].type == "project" else None

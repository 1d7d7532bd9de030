"""Candidates for a fix: the changes of each kind that may allow a denied question. `trial.py` tests them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actions import judge_requirement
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
    membership_change,
    personal_group,
)
from lxauth.access.verdict import ALLOWED
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.model.descriptions import noun
from lxauth.simulation.requirements import Requirement
from lxauth.state.changes import AddGrant, AllowProject, Change
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, RightsSource
from lxauth.state.target import Target
from lxauth.state.types import CREATED_BY
from lxauth.text.spelling import and_joined, plural
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import PLACEHOLDER
from lxauth.words.plain_words import INSTANCE_ACTIONS

_NEW_IMAGE = "the grant on the image ends when that image is replaced, as by an update"
_NEW_INSTANCE = "this is for that one instance, and not for the next that they create"


class Candidate(NamedTuple):
    """Changes that may allow the question, and that have not been tested yet."""

    changes: tuple[Change, ...]
    remarks: tuple[str, ...] = ()
    personal_group: str = ""
    """The name of the subject's personal group, if the changes are to that."""


class _ProjectWideGrant(NamedTuple):
    """A grant on a project that keeps working where the narrowest fix would soon fall short."""

    grant: Granted
    replaces: Granted | None
    """The narrow grant that it makes needless, if any."""
    weakness: str
    """How the narrowest fix falls short."""

    @property
    def is_for_instance(self) -> bool:
        """Whether it replaces a grant on one instance."""
        return self.replaces is not None and self.replaces[0].type == "instance"


class CandidateSearch:
    """Proposes candidates for one denied question. Each public method gives one kind, with the likeliest first."""

    def __init__(self, context: Context, question: Question, subject: Entity) -> None:
        self._context = context
        self._actor, self._action = question
        self._subject = subject
        self.unmet = [
            need for need in self._action.requirements if judge_requirement(context, self._actor, need) is not ALLOWED
        ]

    def granting_to_subject(self) -> Iterator[Candidate]:
        """Yield the candidate that gives the narrowest grants to the subject alone, if LXD would store it."""
        yield from self._personal_candidate(self._narrowest_grants, self._weaknesses)

    def granting_project_wide(self) -> Iterator[Candidate]:
        """Yield the candidate that gives the subject grants on the project, where narrower ones would soon fail."""
        wide = self._project_wide_grants
        if not wide:
            return
        replaced = {option.replaces for option in wide}
        grants = [grant for grant in self._narrowest_grants if grant not in replaced]
        grants += [option.grant for option in wide]
        grants = without_redundant(self._context, grants, self._needs)
        remarks = []
        if self.is_for_short_lived_instance:
            remarks.append(
                "this fix keeps working: they create instances there, and it covers every instance, new ones too"
            )
        views = {option.grant[1] for option in wide if not option.is_for_instance}
        if kinds := and_joined(sorted(noun(view.removeprefix("can_view_")) for view in views)):
            remarks.append(f"this fix keeps working: they see all {kinds} there, new ones too")
        yield from self._personal_candidate(grants, tuple(remarks))

    @property
    def is_for_short_lived_instance(self) -> bool:
        """Whether the narrowest fix is on an instance in a project where the subject creates instances."""
        return any(option.is_for_instance for option in self._project_wide_grants)

    def granting_to_its_groups(self) -> Iterator[Candidate]:
        """Yield a candidate for each of the subject's shared groups that does most in the project, smallest first."""
        state = self._context.state
        if self._subject.type == "group":
            return
        shared = [group for group in self._context.groups_of(self._actor) if not is_personal(state, group)]
        involvement = {group.name: self._involvement(group) for group in shared}
        highest = max(involvement.values(), default=0)

        def size(group: Group) -> tuple[bool, int, str]:
            """Return a key that sorts small groups first, and those that an IdP group maps to last."""
            return bool(state.mappings[group.entity.ref]), len(state.members[group.entity.ref]), group.name

        for group in sorted((group for group in shared if involvement[group.name] == highest), key=size):
            if changes := self._grant_changes(group.name, self._narrowest_grants):
                yield Candidate(changes, self._weaknesses)

    def _involvement(self, group: Group) -> int:
        """Return 2 if the group acts in a project of the question, 1 if it only views something there, and else 0."""
        projects = {need.target.project for need in self.unmet} - {None}
        names = [name for entity, name in grants_of(self._context.state, group) if entity.owner in projects]
        if any(not name.startswith("can_view") and name != "viewer" for name in names):
            return 2
        return 1 if names else 0

    def joining_a_group(self) -> Iterator[Candidate]:
        """Yield a candidate for each existing group whose members meet all that the subject lacks, narrowest first."""
        if self._subject.type == "group" or not self._lacking:
            return
        context, first_need = self._context, self._lacking[0]
        goals = context.authorizer.goals(RightsSource.GROUPS, first_need.target, first_need.entitlement)
        holders_per_goal = [context.route_finder.holders(*goal) for goal in goals]
        breadth: dict[str, tuple[int, int]] = {}
        for ref, group in context.state.groups.items():
            grants = [route.steps[0] for holders in holders_per_goal for route in holders.get(members_of(ref), ())]
            if grants and not is_personal(context.state, group) and not self._is_for_machines(group):
                widest = max(len(context.model.implied(grant.entity.type, grant.relation)) for grant in grants)
                breadth[group.name] = widest, len(group.grants)
        # The narrow ones go first, so that counting the others can stop early.
        for name in sorted(breadth, key=lambda name: (breadth[name], name)):
            group_ref = context.state.group_named[name].entity.ref
            member = self._actor._replace(principal=self._actor.principal_with([group_ref]))
            if all(judge_requirement(context, member, need, context.embedded.check) is ALLOWED for need in self.unmet):
                yield Candidate((membership_change(self._subject, name),))

    def _is_for_machines(self, group: Group) -> bool:
        """Return whether the subject is a person, and the group so far has only certificates and tokens as members."""
        state = self._context.state
        identity = state.identities.get(self._subject.ref)
        members = state.members[group.entity.ref]
        is_person = identity is None or identity.kind.method == "oidc"
        has_people = state.mappings[group.entity.ref] or any(member.kind.method == "oidc" for member in members)
        return is_person and bool(members) and not has_people

    def adding_projects(self) -> Iterator[Candidate]:
        """Yield the candidate that adds the needed projects to a restricted certificate's list."""
        projects = dict.fromkeys(need.target.project for need in self.unmet if need.target.project)
        if projects:
            yield Candidate(tuple(AllowProject(self._subject, project) for project in projects))

    def _personal_candidate(self, grants: list[Granted], remarks: tuple[str, ...]) -> Iterator[Candidate]:
        """Yield the candidate that puts the grants in the subject's personal group, or in the subject if a group."""
        is_group = self._subject.type == "group"
        group = PersonalGroup(self._subject.name) if is_group else personal_group(self._context.state, self._subject)
        if changes := self._grant_changes(group.name, grants):
            yield Candidate((*group.setup, *changes), remarks, personal_group="" if is_group else group.name)

    def _grant_changes(self, group: str, grants: list[Granted]) -> tuple[Change, ...]:
        """Return the changes that give the group these grants and the views that they need, or none if LXD refuses."""
        context, state = self._context, self._context.state
        held = all_grants(state, state.group_named[group]) if group in state.group_named else []
        views = [(entity, "can_view") for entity in missing_views(context, held, grants)]
        added = [grant for grant in dict.fromkeys([*views, *grants]) if grant not in held]
        # Each grant is a command of its own, and the audit objects to acting on what one cannot view.
        added.sort(key=lambda grant: not grant[1].startswith("can_view"))
        if is_protected(state.server, group) or not is_storable(state, context.model, [*held, *added]):
            return ()
        return tuple(AddGrant(group, *grant) for grant in added)

    @cached_property
    def _lacking(self) -> list[Requirement]:
        """The unmet requirements and their project views that the subject's tuples do not give."""
        checks_view = self._context.state.server.has(Feature.PROJECT_VIEW_CHECK)
        needs = []
        for need in self.unmet:
            project = project_to_view(RightsSource.GROUPS, need.target, need.entitlement) if checks_view else None
            if project:
                needs.append(Requirement(Target(project), "can_view"))
            needs.append(need)
        return [need for need in needs if not self._holds(need)]

    def _holds(self, requirement: Requirement, principal: Principal | None = None) -> bool:
        """Return whether the tuples of the principal, by default the subject's, give the requirement."""
        authorizer = self._context.authorizer
        principal = principal or self._actor.principal
        goals = authorizer.goals(RightsSource.GROUPS, requirement.target, requirement.entitlement)
        return principal is None or any(authorizer.engine.check(principal, *goal) for goal in goals)

    @cached_property
    def _needs(self) -> list[Requirement]:
        """All that a fix should give: what is lacking, and the view of each instance that is to be acted on.

        Without that view, the instance is in none of the subject's lists.
        """
        # `grant` is not told the question's `idp_groups=`, so it would miss a view that only those give.
        without_claim = self._context.actor_of(self._actor.subject._replace(idp_groups=None)).principal
        lacking = {(need.target.entity, need.entitlement) for need in self._lacking}
        needs = list(self._lacking)
        for need in self._lacking:
            entity = need.target.entity
            if (entity.type, need.entitlement) not in INSTANCE_ACTIONS or (entity, "can_view") in lacking:
                continue
            view = Requirement(need.target, "can_view")
            if not (self._holds(view) and self._holds(view, without_claim)):
                needs.append(view)
        return needs

    @cached_property
    def _narrowest_grants(self) -> list[Granted]:
        """The narrowest grants that together meet all the needs."""
        return without_redundant(self._context, grants_for(self._context, self._needs), self._needs)

    @property
    def _weaknesses(self) -> tuple[str, ...]:
        """The remarks on how the narrowest grants will fall short."""
        return tuple(dict.fromkeys(option.weakness for option in self._project_wide_grants))

    @cached_property
    def _project_wide_grants(self) -> list[_ProjectWideGrant]:
        """The grants on projects that would also cover the next image, instance or other entity to be created."""
        options = []
        for entity, name in self._narrowest_grants:
            if entity.type in IMAGES and name == "can_view":
                if wider := self._grant_to_view_all(entity.type, entity.project):
                    options.append(_ProjectWideGrant(wider, (entity, name), _NEW_IMAGE))
            # A script says itself which of its instances are new.
            elif entity.type == "instance" and not self._action.is_script and self._creates_instances(entity.parent):
                wider = narrowest_grant(self._context, Requirement(Target(entity), name), above="instance")
                if wider and wider[0].type == "project":
                    options.append(_ProjectWideGrant(wider, (entity, name), _NEW_INSTANCE))
        for need in self.unmet:
            project, created_type = need.target.entity, CREATED_BY.get(need.entitlement)
            if not created_type or project.type != "project":
                continue
            if self._context.state.borrows(project.name, created_type) is not False:
                continue
            view = self._grant_to_view_all(created_type, project.name)
            if view and not self._narrowest_shows_new(created_type, project.name):
                weakness = f"they will not see the {plural(noun(created_type))} that they create"
                options.append(_ProjectWideGrant(view, None, weakness))
        return options

    def _narrowest_shows_new(self, type: str, project: str) -> bool:
        """Return whether the narrowest grants give the view of an entity of this type that the project gets later."""
        view = Requirement(self._future_entity(type, project), "can_view")
        return gives(self._context, self._narrowest_grants, view)

    def _future_entity(self, type: str, project: str) -> Target:
        """Return a placeholder for an entity of this type that does not exist in the project yet."""
        return self._context.names.target(Phrase(type, f"{PLACEHOLDER}new", keys={"project": project}))

    def _creates_instances(self, project: Entity | None) -> bool:
        """Return whether the subject can already create instances in the project."""
        return project is not None and self._holds(Requirement(Target(project), "can_create_instances"))

    def _grant_to_view_all(self, type: str, project: str) -> Granted | None:
        """Return the project grant that shows all its entities of this type, new ones too, if the subject lacks it."""
        context, principal = self._context, self._actor.principal
        target = self._future_entity(type, project)
        if principal is None or context.embedded.check(principal, "can_view", target.entity):
            return None
        grant = narrowest_grant(context, Requirement(target, "can_view"), above=type)
        return grant if grant and grant[0].type == "project" else None

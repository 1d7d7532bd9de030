"""The smallest ways to allow a denied question. Each is tried on the state in memory before it is offered."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from lxauth.access.authorizer import project_to_view
from lxauth.access.context import Context, Question
from lxauth.access.granting import grants_for, missing_views, worth_granting
from lxauth.access.group_rules import Granted, all_grants, is_protected, is_storable
from lxauth.access.impact import shifts
from lxauth.access.judging import judge, met, passes
from lxauth.access.notes import HOST_RISK
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.engine.tuples import members_of
from lxauth.language.change_commands import command_for
from lxauth.language.requirements import Requirement, Setting
from lxauth.language.setting_commands import setting_commands
from lxauth.model.descriptions import describe
from lxauth.state import changes as c
from lxauth.state.draft import applied
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.principals import Power
from lxauth.state.server import is_true
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE
from lxauth.text.spelling import shell_words

Changes = tuple[c.Change, ...]


class Fix(NamedTuple):
    commands: tuple[str, ...]
    gains: int
    """The rights that anybody gains, in all."""
    gainers: int
    changes: Changes
    remarks: tuple[str, ...] = ()


def smallest_fixes(context: Context, question: Question) -> list[Fix]:
    """The best fix of each kind, smallest first. Each also lifts the project settings that are in the way."""
    actor, action = question
    if actor.login_refusal:
        return []
    needs, settings = worth_granting(action.requirements), []
    for obstacle in (one for one in action.obstacles if passes(context, actor, one) is DENIED):
        if obstacle.setting and obstacle.setting.lifted is not None:
            settings.append(obstacle.setting)
        elif obstacle.unless and not obstacle.advice:  # Its advice opens less than the right would.
            needs.append(obstacle.unless)
        else:
            return []
    lifting = tuple(setting_commands(settings, context.remote))
    remarks = (*_setting_remarks(settings), *_doubts(context, question))
    if settings and not any(met(context, actor, one) is DENIED for one in needs):
        return [Fix(lifting, 0, 0, (), remarks)]
    aim = action._replace(requirements=tuple(needs), obstacles=(), doubt="")
    return [
        fix._replace(commands=(*fix.commands, *lifting), remarks=(*fix.remarks, *remarks))
        for fix in _access_fixes(context, Question(actor, aim))
    ]


def _setting_remarks(settings: list[Setting]) -> Iterator[str]:
    for project in dict.fromkeys(setting.project for setting in settings):
        yield f"a setting holds for everybody in project {shell_words([project])}"
    if risky := [setting.key for setting in settings if setting.opens_host]:
        yield f"DANGER: with {' and '.join(dict.fromkeys(risky))} lifted, {HOST_RISK}"


def _doubts(context: Context, question: Question) -> Iterator[str]:
    actor, action = question
    perhaps = set(action.requirements) - set(worth_granting(action.requirements))
    may_lack = any(met(context, actor, one) is UNKNOWN for one in perhaps)
    if action.doubt or may_lack or any(passes(context, actor, one) is UNKNOWN for one in action.obstacles):
        yield "this may not be enough: ask again afterwards"


def _access_fixes(context: Context, question: Question) -> list[Fix]:
    actor = question.actor
    if actor.subject.entity is None or actor.principal is None:
        return []
    search = _Search(context, question, actor.subject.entity)
    if actor.power.has_projects:
        kinds = [search.adding_projects()]
    else:
        kinds = [search.granting(), search.joining(), search.founding()] if actor.power is Power.GROUPS else []
    return sorted(filter(None, map(search.best, kinds)), key=lambda fix: (fix.gains, len(fix.commands)))


class _Search:
    def __init__(self, context: Context, question: Question, subject: Entity) -> None:
        self._context = context
        self._actor, self._action = question.actor._replace(login_doubt=""), question.action
        self._subject = subject
        self._unmet = [one for one in self._action.requirements if met(context, self._actor, one) is not ALLOWED]
        # Counting gains must not take more requests: what has not been read is taken to hide and hold nothing.
        state = context.state
        settings = {
            project.name: state.project_settings.get(project.name, {}) for project in state.inventory["project"]
        }
        public, old = state.public_images or frozenset(), state.inventory
        named = (entity for one in self._unmet for entity in (one.target.project, *one.target.entity.lineage) if entity)
        asked = {entity.ref: entity for entity in named}  # In a partial view, they may be in no list.
        settings |= {
            one.name: {} for one in asked.values() if one.type == "project" and one.name not in state.project_settings
        }
        inventory = Inventory(
            {**dict.fromkeys(GRANTABLE, EntityIndex(())), **old.indexes}, {**old.known_by_url, **asked}
        )
        self._before = context.of(
            replace(
                state,
                project_settings={**state.project_settings, **settings},
                public_images=public,
                inventory=inventory,
            )
        )

    def best(self, candidates: Iterator[Changes]) -> Fix | None:
        best: Fix | None = None
        for changes in candidates:
            after = self._before.of(applied(self._before.state, changes))
            if judge(after, after.actor_of(self._actor.subject)._replace(login_doubt=""), self._action) is not ALLOWED:
                continue
            gains, gainers = 0, set()
            for shift in shifts(self._before, after):
                gains += shift.batch.size
                gainers.add(shift.subject)
                if best and gains >= best.gains:
                    break
            else:
                commands = dict.fromkeys(command_for(change, after.state, after.remote) for change in changes)
                best = Fix(
                    tuple(commands),
                    gains,
                    len(gainers),
                    changes,
                    (*self._dangers(after, changes), *self._remarks(changes)),
                )
            if best and best.gains == 0:
                break
        return best

    def granting(self) -> Iterator[Changes]:
        state = self._context.state
        for group in sorted(
            self._context.groups_of(self._actor), key=lambda group: (len(state.members[group.entity.ref]), group.name)
        ):
            if not is_protected(state.server, group.name) and (
                changes := self._grants(group.name, all_grants(state, group))
            ):
                yield changes

    def joining(self) -> Iterator[Changes]:
        if self._subject.type == "group" or not self._unmet:
            return
        context, first = self._context, self._lacking()[:1]
        goals = [goal for one in first for goal in context.authorizer.goals(Power.GROUPS, one.target, one.entitlement)]
        breadth: dict[str, tuple[int, int]] = {}
        holders = [context.walker.holders(*goal) for goal in goals]
        for ref, group in context.state.groups.items():
            routes = [route for one in holders for route in one.get(members_of(ref), ())]
            if routes:  # The narrow ones go first, so that counting the others can stop early.
                breadth[group.name] = (
                    max(len(context.model.implied(r.steps[0].entity.type, r.steps[0].relation)) for r in routes),
                    len(group.grants),
                )
        yield from ((self._join(name),) for name in sorted(breadth, key=lambda name: (breadth[name], name)))

    def founding(self) -> Iterator[Changes]:
        if self._subject.type == "group":
            return
        person = self._actor.subject.label.partition("/")[2].partition("@")[0][:20]
        verb = self._action.entitlement.removeprefix("can_").removeprefix("lxc ").partition(" /")[0]
        words = (person, self._action.target.entity.name[:20], verb)
        stem = re.sub(r"[^a-z0-9]+", "-", "-".join(words).lower()).strip("-") or "access"
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        name = next(name for name in names if name not in self._context.state.group_named and name != "admins")
        if grants := self._grants(name, []):
            yield (c.CreateGroup(name), *grants, self._join(name))

    def adding_projects(self) -> Iterator[Changes]:
        projects = dict.fromkeys(filter(None, (one.target.project for one in self._unmet)))
        if projects:
            yield tuple(c.AllowProject(self._subject, project) for project in projects)

    def _lacking(self) -> list[Requirement]:
        """The unmet requirements as tuples: where only the project view is missing, that alone."""
        authorizer, principal = self._context.authorizer, self._actor.principal
        lacking = []
        for one in self._unmet:
            project = self._context.state.server.has(Feature.PROJECT_VIEW_CHECK) and project_to_view(
                Power.GROUPS, one.target, one.entitlement
            )
            for part in (*([Requirement(Target(project), "can_view")] if project else []), one):
                goals = authorizer.goals(Power.GROUPS, part.target, part.entitlement)
                if principal and not any(authorizer.engine.check(principal, *goal) for goal in goals):
                    lacking.append(part)
        return lacking

    def _grants(self, group: str, held: list[Granted]) -> Changes:
        context = self._context
        added = grants_for(context, self._lacking())
        added = [*((entity, "can_view") for entity in missing_views(context, held, added)), *added]
        is_possible = added and is_storable(context.state, context.model, [*held, *added])
        return tuple(c.AddGrant(group, *grant) for grant in added) if is_possible else ()

    def _join(self, group: str) -> c.Change:
        if self._subject.type == "identity_provider_group":
            return c.AddMapping(group, self._subject.name)
        return c.AddMember(group, self._subject)

    def _dangers(self, after: Context, changes: Sequence[c.Change]) -> Iterator[str]:
        actor, server = after.actor_of(self._actor.subject), Target(SERVER)
        if actor.power is Power.GROUPS and after.authorizer.verdict(actor, server, "admin"):
            yield "DANGER: this makes them an administrator"
        for change in changes:
            if isinstance(change, c.AddGrant) and (change.entity.type, change.entitlement) == ("project", "can_edit"):
                yield "DANGER: whoever can edit a project can lift its restrictions, and so take over the host"
            elif isinstance(change, c.AllowProject):
                settings = self._context.state.settings(change.project.name) or {}
                if not is_true(settings.get("restricted")):
                    yield "DANGER: a certificate with a project that is not restricted can take over the host"

    def _remarks(self, changes: Sequence[c.Change]) -> Iterator[str]:
        for change in changes:
            if not isinstance(change, c.AddGrant):
                continue
            type, name = change.entity.type, change.entitlement
            if self._action.command:
                is_broader = name not in {one.entitlement for one in self._unmet}
            else:
                is_broader = name == "can_edit" if self._action.is_compound else name != self._action.entitlement
            if is_broader and name != "can_view":
                about, asked = describe(type, name), "is needed" if self._action.command else self._action.entitlement
                yield f"{name} brings more than {asked}: {about[0].lower()}{about[1:]}"

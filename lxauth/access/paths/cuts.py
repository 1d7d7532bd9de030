"""Finds the changes that close a path: a grant to revoke, or settings to change.

Each candidate is tried: the search runs again as if it had been made, so that no other way to the same end is missed.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from lxauth.access.actor import effective_groups
from lxauth.access.grants import sufficient_grants
from lxauth.access.groups import Granted, grants_of, projects_of, required_views
from lxauth.access.paths.estate import Estate
from lxauth.access.paths.host import closing_settings, exposing_parts
from lxauth.access.paths.rights import Rights
from lxauth.access.paths.search import Chain, Search, Taken
from lxauth.actions.commands import command_for, lxc_command
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.model.callers import RESTRICTED_CLIENT
from lxauth.simulation.api.request import Request
from lxauth.state.changes import AddGrant, RemoveGrant
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import RightsSource

_MOST_CHANGES = 20
"""The most changes that are advised together for one path."""


class HeldGrant(NamedTuple):
    """What gives a subject a right: a group's grant, or a project on a restricted certificate's list."""

    holder: Entity
    """The group or the certificate."""
    entity: Entity
    entitlement: str
    """Empty for a certificate's project."""


Cut = HeldGrant | Entity
"""One change: a grant to take away, a project to restrict, or an instance whose opening of the host is to go."""
Cuts = tuple[Cut, ...]


class Reached(Struct, frozen=True, eq=False):
    """The server, a project, an instance or a volume that a subject has a path to."""

    search: Search
    entity: Entity
    weight: int
    """The number of paths that it stands for: of the subjects and the entities that have the same."""
    is_outright: bool
    """Whether the subject holds a right that is meant for getting there."""


def grants_behind(rights: Rights, taken: Taken) -> list[HeldGrant]:
    """Return the subject's grants that give the rights which a step uses."""
    context, actor = rights.estate.context, rights.actor
    grants: list[HeldGrant] = []
    for need in taken.rights:
        if actor.power is RightsSource.PROJECTS and actor.subject.entity and need.target.project:
            grants.append(HeldGrant(actor.subject.entity, need.target.project, ""))
            continue
        levels = {level.ref: level for level in need.target.entity.lineage}
        held = [(ref, name) for ref, name in sufficient_grants(context, need) if name in rights.held.get(ref, ())]
        for group in effective_groups(context.state, actor):
            of_group = context.embedded.held(Principal(members_of(group)))
            holder = context.state.groups[group].entity
            grants += [HeldGrant(holder, levels[ref], name) for ref, name in held if name in of_group.get(ref, ())]
    return sorted(set(grants), key=lambda grant: (grant.holder.name, grant.entity.key, grant.entitlement))


class CutFinder:
    """Chooses a cut for each of the things that subjects reach, preferring the changes that close the most."""

    def __init__(self, estate: Estate, reached: Sequence[Reached]) -> None:
        self._estate = estate
        self._estates: dict[frozenset[Entity], Estate] = {frozenset(): estate}
        self._searches: dict[tuple[Search, frozenset[Cut]], Search] = {}
        self._views: dict[frozenset[HeldGrant], list[Entity]] = {}
        self._can_restrict: dict[Entity, bool] = {}
        self._closers = {item: self._single_closers(item) for item in reached}
        self.closed_by = Counter[Cut]()
        """The number of indirect paths that each change closes by itself."""
        self._merit = Counter[Cut]()
        """That number, less the paths that it closes and that were held outright, and so were probably meant."""
        for item, cuts in self._closers.items():
            for cut in cuts:
                self.closed_by[cut] += 0 if item.is_outright else item.weight
                self._merit[cut] += -item.weight if item.is_outright else item.weight

    def cuts_for(self, item: Reached) -> Cuts:
        """Return the one change, or else the few, after which the subject has no path there. Empty if none is found."""
        if closers := self._closers[item]:
            return (max(closers, key=self._merit.__getitem__),)
        cuts: Cuts = ()
        while not item.search.is_administrator and self._path(item, cuts):
            options = [cut for cut in self._options(item, cuts) if cut not in cuts]
            if not options or len(cuts) == _MOST_CHANGES:
                return ()
            cuts += (max(options, key=self._merit.__getitem__),)
        for cut in cuts:  # A later change may have made an earlier one needless.
            others = tuple(other for other in cuts if other != cut)
            if not self._path(item, others):
                cuts = others
        return cuts

    def _single_closers(self, item: Reached) -> list[Cut]:
        """Return each change that alone leaves the subject no path there. None is advised for an administrator."""
        if item.search.is_administrator:
            return []
        return [cut for cut in self._options(item, ()) if not self._path(item, (cut,))]

    def _path(self, item: Reached, cuts: Cuts) -> Chain | None:
        """Return a path to the item's entity that is left after these changes, or None if they close all."""
        search = self._search_after(item.search, cuts)
        # Changes only take away, so whoever has no path to the server gets none by them.
        by_server = item.search.to_server is not None
        if by_server and search.to_server:
            return search.to_server
        if item.entity.type in ("server", "project"):
            return None
        return next(iter(search.into(item.entity, by_server=False)), None)

    def _options(self, item: Reached, cuts: Cuts) -> list[Cut]:
        """Return the changes that break the path which is left after `cuts`. Of equals, the earlier is advised."""
        path = self._path(item, cuts)
        steps = path.steps if path else ()
        rights = self._search_after(item.search, cuts).rights
        opened_by = [taken.opened_by for taken in steps if taken.opened_by]
        projects = [entity for entity in opened_by if entity.type == "project" and self._lxd_restricts(entity)]
        grants = [grant for taken in steps for grant in grants_behind(rights, taken)]
        instances = [entity for entity in opened_by if entity.type == "instance"]
        options: list[Cut] = [*projects, *grants, *instances]
        return list(dict.fromkeys(options))

    def _lxd_restricts(self, project: Entity) -> bool:
        """Return whether LXD would take the settings that close the host to the project, as far as lxauth knows."""
        if project not in self._can_restrict:
            settings = self._estate.state.settings(project.name)
            request = Request("PATCH", project.address.path, body={"config": self._closing_settings(project.name)})
            obstacles = self._estate.required(request).obstacles
            is_refused = any(obstacle.certain and obstacle.powers is None for obstacle in obstacles)
            borrows_profiles = self._estate.state.borrows(project.name, "profile")
            self._can_restrict[project] = settings is not None and not is_refused and not borrows_profiles
        return self._can_restrict[project]

    def _closing_settings(self, project: str) -> dict[str, str]:
        """Return the settings that close the host to a project."""
        state = self._estate.state
        return closing_settings(state, state.settings(project) or {})

    # Trying changes.

    def _search_after(self, search: Search, cuts: Cuts) -> Search:
        """Return the subject's search as it would be after these changes."""
        if not cuts:
            return search
        key = (search, frozenset(cuts))
        if key not in self._searches:
            estate = self._estate_after(frozenset(cut for cut in cuts if isinstance(cut, Entity)))
            revoked = [cut for cut in cuts if isinstance(cut, HeldGrant)]
            self._searches[key] = Search(search.rights.reduced(estate, self._held_after(search.rights, revoked)))
        return self._searches[key]

    def _estate_after(self, closed: frozenset[Entity]) -> Estate:
        """Return the estate in which these projects and instances no longer open the host."""
        if closed not in self._estates:
            projects = (entity.name for entity in closed if entity.type == "project")
            settings = {name: self._closing_settings(name) for name in projects}
            self._estates[closed] = self._estate.changed(settings, frozenset(entity.ref for entity in closed))
        return self._estates[closed]

    def _held_after(self, rights: Rights, revoked: Sequence[HeldGrant]) -> dict[str, frozenset[str]]:
        """Return the subject's relations without the revoked grants, and with the views that must replace them."""
        context = self._estate.context
        held = dict(rights.held)
        for grant in revoked:
            if not grant.entitlement:
                held[grant.entity.ref] -= {RESTRICTED_CLIENT}
                continue
            groups = (context.state.groups[ref] for ref in effective_groups(context.state, rights.actor))
            givers = (group.entity for group in groups if (grant.entitlement, grant.entity.ref) in group.grants)
            if all(grant._replace(holder=giver) in revoked for giver in givers):
                held[grant.entity.ref] -= {grant.entitlement}
        for grants in grouped((grant.holder, grant) for grant in revoked if grant.entitlement).values():
            for entity in self._views_needed_without(grants):
                held[entity.ref] = held.get(entity.ref, frozenset()) | {"can_view"}
        return {ref: relations for ref, relations in held.items() if relations}

    def _views_needed_without(self, grants: Sequence[HeldGrant]) -> list[Entity]:
        """Return the entities on which a group needs `can_view` once it lacks these grants, for LXD to store it."""
        key = frozenset(grants)
        if key not in self._views:
            context = self._estate.context
            revoked: set[Granted] = {(grant.entity, grant.entitlement) for grant in grants}
            group = context.state.groups[grants[0].holder.ref]
            kept = [grant for grant in grants_of(context.state, group) if grant not in revoked]
            self._views[key] = required_views(context.state.server, context.model, kept)
        return self._views[key]

    # The commands that make them.

    def commands(self, cuts: Cuts) -> tuple[str, ...]:
        """Return the commands that make these changes, in an order that LXD accepts."""
        commands: list[str] = []
        for cut in cuts:
            if isinstance(cut, Entity):
                commands += self._project_commands(cut) if cut.type == "project" else self._instance_commands(cut)
        for holder, grants in grouped((cut.holder, cut) for cut in cuts if isinstance(cut, HeldGrant)).items():
            commands += self._group_commands(grants) if holder.type == "group" else self._certificate_commands(grants)
        return tuple(dict.fromkeys(commands))

    def _project_commands(self, project: Entity) -> Iterator[str]:
        """Yield the command that closes the host to a project."""
        settings = self._closing_settings(project.name)
        assignments = [f"{key}={value}" for key, value in settings.items()]
        yield lxc_command("project set", project.name, assignments, self._estate.context.remote)

    def _instance_commands(self, instance: Entity) -> Iterator[str]:
        """Yield the commands that take away the settings and devices by which an instance opens the host."""
        state = self._estate.state
        for owner_ref, key, device in exposing_parts(state.configs(), instance.ref):
            owner = state.inventory.get(owner_ref) or instance
            noun = "profile" if owner.type == "profile" else "config"
            command = f"{noun} unset" if key else f"{noun} device remove"
            arguments = [key or device]
            yield lxc_command(command, owner.name, arguments, self._estate.context.remote, owner.project)
        if state.configs().expanded(instance.ref).runs_privileged:
            yield lxc_command("restart", instance.name, [], self._estate.context.remote, instance.project)

    def _group_commands(self, grants: Sequence[HeldGrant]) -> Iterator[str]:
        """Yield the commands that revoke grants of one group, after those for the views that it then needs."""
        context, group = self._estate.context, grants[0].holder.name
        for entity in self._views_needed_without(grants):
            yield command_for(AddGrant(group, entity, "can_view"), context.state, context.remote)
        for grant in grants:
            yield command_for(RemoveGrant(group, grant.entity, grant.entitlement), context.state, context.remote)

    def _certificate_commands(self, grants: Sequence[HeldGrant]) -> Iterator[str]:
        """Yield the command that takes projects off the list of one certificate."""
        context, certificate = self._estate.context, grants[0].holder
        projects = set(projects_of(context.state, context.state.identities[certificate.ref]))
        kept = sorted(project.name for project in projects - {grant.entity for grant in grants})
        yield lxc_command("query -X PATCH", certificate.url, ["--data", json.dumps({"projects": kept})], context.remote)

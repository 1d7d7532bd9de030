"""Everybody who can get into the server, folded by what they hold, with one search for each fold's paths."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actor import Actor, effective_groups
from lxauth.access.context import Context
from lxauth.access.paths.estate import DATA_TYPES, Estate
from lxauth.access.paths.search import Chain, Search, best_of
from lxauth.access.paths.sentences import chain_outcome, outcome_words
from lxauth.engine.interface import Principal
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import (
    CLUSTER_MEMBER,
    RESTRICTED,
    Group,
    Identity,
    IdpGroup,
    RightsSource,
    TrustToken,
    identity_entity,
)
from lxauth.state.server import PASSWORD_SETTING, TRUST_SETTING
from lxauth.state.state import State
from lxauth.words.placeholders import PLACEHOLDER
from lxauth.words.subjects import Subject

TOKEN_PREFIX = "trust-token/"
TRUST_PASSWORD, TRUSTED_CA = "trust-password", "trusted-ca"
"""The labels of the ways in that belong to nobody whom LXD lists. A token's is its prefix and its name."""
_FUTURE_NAME = f"{PLACEHOLDER}future"


class Arrival(NamedTuple):
    """How some subjects get to a target."""

    text: str
    """The path in a few words that follow their names, such as `can read volume data in project web, from a copy`."""
    is_certain: bool


class Crowd:
    """Subjects who hold the same, and so have the same paths.

    `labels` has each one's label by a key that is unique: its ref, or for a way in that is nobody's, a made-up one.
    `condition` ends each sentence about them.
    """

    def __init__(self, estate: Estate, actor: Actor, labels: dict[str, str], condition: str = "") -> None:
        self.actor = actor
        self.labels = labels
        self._estate = estate
        self._condition = condition
        self._arrivals: dict[str, Arrival | None] = {}

    @cached_property
    def keys(self) -> frozenset[str]:
        """The keys of the subjects."""
        return frozenset(self.labels)

    @cached_property
    def search(self) -> Search:
        """The search that finds which instances and volumes these subjects can get to, and whether to the server."""
        return Search.of(self._estate, self.actor)

    @cached_property
    def memberships(self) -> frozenset[str]:
        """The refs of the groups and IdP groups that they are known to be in."""
        principal = self.actor.principal
        return frozenset(
            (*effective_groups(self._estate.state, self.actor), *(principal.memberships if principal else ()))
        )

    @cached_property
    def unnamed_idp_groups(self) -> list[set[str]]:
        """Sets of refs of IdP groups, in one of each of which they are: LXD may say what those give, and not which."""
        state, principal = self._estate.state, self.actor.principal
        mapped = [ref for ref in principal.memberships if ref in state.groups] if principal else []
        return [{idp_group.entity.ref for idp_group in state.mappings[ref]} for ref in mapped if state.mappings[ref]]

    def has_paths_of(self, other: Crowd) -> bool:
        """Return whether they are sure to have the paths of a crowd in another state of the server, with no search."""
        own, others = self.search.rights, other.search.rights
        if (self.actor.power, own.admin_by_ca, own.held) != (other.actor.power, others.admin_by_ca, others.held):
            return False
        # What the right to edit a group is worth depends on who else is in it.
        return not any(own.granted("group", "can_edit")) and _differ_only_in_access(
            own.estate.state, others.estate.state
        )

    def joined_to(self, refs: Iterable[str]) -> Crowd:
        """Return these subjects as if they were also in these groups or IdP groups."""
        return Crowd(self._estate, self.actor._replace(principal=self.actor.principal_with(refs)), self.labels)

    def without_idp_groups(self) -> Crowd:
        """Return these subjects as if they were in no IdP group."""
        principal = self.actor.principal and Principal(self.actor.principal.user)
        return Crowd(self._estate, self.actor._replace(principal=principal), self.labels)

    def arrival(self, target: Entity) -> Arrival | None:
        """Return how they get to the server, a project, an instance or a volume. None if they have no path there."""
        by_server = self._arrival_at_server
        if target.type == "server" or (by_server and by_server.is_certain):
            return by_server
        project = target.name if target.type == "project" else target.project
        if project not in self.search.projects_with_data_in_reach:
            return by_server
        if target.ref not in self._arrivals:
            self._arrivals[target.ref] = self._direct_arrival(target)
        return self._arrivals[target.ref] or by_server

    @cached_property
    def _arrival_at_server(self) -> Arrival | None:
        """How they get to the server, and so to everything."""
        if self.search.is_administrator:
            return Arrival(f"can do everything, as an administrator{self._condition}", True)
        chain = self.search.to_server
        if chain is None:
            return None
        return Arrival(outcome_words(chain.gets, chain.is_certain, chain.means) + self._condition, chain.is_certain)

    def _direct_arrival(self, target: Entity) -> Arrival | None:
        """Return their first certain path to the target other than by way of the server, or else an uncertain one."""
        uncertain = None
        for chain, text in self._direct_paths(target):
            if chain.is_certain:
                return Arrival(text + self._condition, True)
            uncertain = uncertain or Arrival(text + self._condition, False)
        return uncertain

    def _direct_paths(self, target: Entity) -> Iterator[tuple[Chain, str]]:
        """Yield the best path to the target, or for a project to each class of what it holds, with its words."""
        search = self.search
        is_project = target.type == "project"
        for first, *_ in search.classes_used_by(target.name) if is_project else [[target]]:
            if chain := best_of(search.into(first, by_server=False)):
                yield chain, chain_outcome(chain, first)
        if not is_project or target.name not in search.projects_in_reach:
            return
        for future, what in _future_entities(self._estate, target):
            # Its backups and profiles are yet to be made, so a doubt about those says nothing.
            chain = best_of(search.into(future, by_server=False))
            if chain and chain.is_certain:
                yield chain, outcome_words(chain.gets, True, chain.means, f"any {what} of project {target.name}")


def _differ_only_in_access(first: State, second: State) -> bool:
    """Return whether two states are of one reading, with no change but to identities, groups and IdP groups."""
    if first.known_configs is not second.known_configs or first.project_settings is not second.project_settings:
        return False
    return all(first.inventory[type] is second.inventory[type] for type in ("project", "profile", *DATA_TYPES))


def _future_entities(estate: Estate, project: Entity) -> Iterator[tuple[Entity, str]]:
    """Yield stand-ins, each with its noun, for what a project with no instance will hold.

    A new tenant's project is empty just when its grants are reviewed.
    """
    if estate.entities("instance", project.name):
        return
    yield estate.new("instance", project.name)._replace(name=_FUTURE_NAME, key=(_FUTURE_NAME,)), "instance"
    if any(estate.entities(type, project.name) for type in DATA_TYPES):
        return
    volume = estate.new("storage_volume", project.name, _FUTURE_NAME)
    if volume.project == project.name:
        yield volume._replace(name=_FUTURE_NAME, key=(*volume.key[:2], _FUTURE_NAME)), "volume"


class Entrants:
    """Those who can get into a server, now or by using a token that exists.

    They are its identities and IdP groups, its unspent trust tokens, its trust password and its trusted CA.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self.estate = Estate(context)
        self._counterparts: dict[Crowd, list[tuple[Crowd, bool]]] = {}

    @cached_property
    def crowds(self) -> list[Crowd]:
        """All of them, with those who hold the same taken together."""
        return [*self._identity_crowds(), *self.idp_crowds.values(), *self._token_crowds(), *self._setting_crowds()]

    @cached_property
    def idp_crowds(self) -> dict[str, Crowd]:
        """The people of each IdP group, by its ref."""
        crowds = {ref: self._crowd_of_group(group) for ref, group in self.context.state.idp_groups.items()}
        return {ref: crowd for ref, crowd in crowds.items() if not crowd.actor.login_refusal}

    @cached_property
    def with_open_idp_groups(self) -> list[Crowd]:
        """The people who may be in IdP groups that LXD does not show."""
        return [crowd for crowd in self.crowds if crowd.actor.possible]

    def counterparts(self, later: Crowd) -> list[tuple[Crowd, bool]]:
        """Return the crowds that another state's crowd is in here, each with whether it surely has the same paths."""
        if later not in self._counterparts:
            crowds = dict.fromkeys(filter(None, map(self._crowd_of, later.labels)))
            self._counterparts[later] = [(crowd, crowd.has_paths_of(later)) for crowd in crowds]
        return self._counterparts[later]

    def _crowd_of(self, key: str) -> Crowd | None:
        """Return the crowd of the subject or group with this key, or None if it does not exist or cannot get in."""
        if group := self.context.state.groups.get(key):
            return self._crowd_of_group(group)
        return self._crowds_by_key.get(key)

    @cached_property
    def _crowds_by_key(self) -> dict[str, Crowd]:
        """The crowd that each subject is in, by the subject's key."""
        return {key: crowd for crowd in self.crowds for key in crowd.labels}

    @cached_property
    def vacant_groups(self) -> dict[str, Crowd]:
        """An imagined member of each group that has grants and that none of them is in, by the group's ref."""
        occupied = {ref for crowd in self.crowds for ref in crowd.memberships}
        groups = self.context.state.groups
        return {ref: self._crowd_of_group(groups[ref]) for ref in groups if groups[ref].grants and ref not in occupied}

    def _crowd_of_group(self, group: Group | IdpGroup) -> Crowd:
        """Return the crowd of those who are in this group or IdP group, and in no other."""
        actor = self.context.actor_of(self.context.subjects.of(group))
        condition = ", once it has a member" if isinstance(group, Group) else ""
        return Crowd(self.estate, actor, {group.entity.ref: actor.subject.label}, condition)

    def _identity_crowds(self) -> Iterator[Crowd]:
        """Yield the identities and certificates that can log in, or that only wait for a token or for their start."""
        context = self.context
        members = self._cluster_members_refs()
        alike: dict[object, Crowd] = {}
        for ref, identity in context.state.identities.items():
            actor = context.actor_of(context.subjects.of(identity))
            condition = self._awaited(identity) if actor.login_refusal else ""
            if (actor.login_refusal and not condition) or actor.principal is None or ref in members:
                continue
            if actor.power is RightsSource.UNKNOWN:
                continue
            groups = identity.groups, actor.principal.memberships, actor.possible and actor.possible.memberships
            likeness = identity.kind, groups, identity.projects, actor.admin_by_ca, actor.is_caller, condition
            if likeness not in alike:
                alike[likeness] = Crowd(self.estate, actor, {}, condition)
            alike[likeness].labels[ref] = actor.subject.label
        yield from alike.values()

    def _awaited(self, identity: Identity) -> str:
        """Return in words what an identity that cannot log in is waiting for, or "" if waiting will not let it in."""
        if identity.awaits_token:
            return ", once it has a token" if identity.kind.method == "bearer" else ", once its join token is used"
        start, _ = identity.validity
        return ", once its certificate is valid" if start and start > self.context.now else ""

    def _cluster_members_refs(self) -> set[str]:
        """Return the refs of the certificates that are the cluster's own: one of type server for each member's name."""
        state = self.context.state
        servers = (identity for identity in state.identities.values() if identity.kind == CLUSTER_MEMBER)
        by_name = grouped((identity.name, identity.entity.ref) for identity in servers)
        return {
            refs[0]
            for name, refs in by_name.items()
            if len(refs) == 1 and state.inventory["cluster_member"].named(name)
        }

    def _token_crowds(self) -> Iterator[Crowd]:
        """Yield each unspent trust token, as the certificate that it would add."""
        seen: Counter[str] = Counter()
        for token in self.context.state.trust_tokens():
            label = f"{TOKEN_PREFIX}{token.name}"
            seen[label] += 1
            yield self.holder_of(token, {token_key(token.name, seen[label]): label}, ", once the token is used")

    def holder_of(self, token: TrustToken, labels: dict[str, str] | None = None, condition: str = "") -> Crowd:
        """Return the certificate that a trust token would add, as a crowd with these labels and this condition."""
        estate, actor = self._restricted_certificate(token) if token.restricted else (self.estate, _root(token.name))
        return Crowd(estate, actor, labels or {}, condition)

    def _restricted_certificate(self, token: TrustToken) -> tuple[Estate, Actor]:
        """Return the estate as it would be with a restricted token spent, and the actor of the new certificate."""
        state = self.context.state
        entity = identity_entity(RESTRICTED, _FUTURE_NAME, _FUTURE_NAME, token.name)
        projects = tuple(project.ref for project in filter(None, map(state.project, token.projects)))
        certificate = Identity(entity, RESTRICTED, token.name, projects=projects)
        spent = self.context.of(replace(state, identities={**state.identities, entity.ref: certificate}))
        return Estate(spent), spent.actor_of(Subject(token.name, entity))

    def _setting_crowds(self) -> Iterator[Crowd]:
        """Yield the server's settings by which somebody in no list is an administrator."""
        server = self.context.state.server
        settings = (
            (TRUST_PASSWORD, server.has_trust_password, f", for whoever knows {PASSWORD_SETTING}"),
            (TRUSTED_CA, server.trusts_ca, f", for any certificate of the CA, since {TRUST_SETTING} is on"),
        )
        for label, is_on, condition in settings:
            if is_on:
                yield Crowd(self.estate, _root(label), {label: label}, condition)


def token_key(name: str, number: int) -> str:
    """Return the key of the first, second or later unspent trust token of this name."""
    return f"{TOKEN_PREFIX}{name}#{number}"


def _root(label: str) -> Actor:
    """Return an administrator that LXD does not list."""
    return Actor(Subject(label), None, RightsSource.ROOT)

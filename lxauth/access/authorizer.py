"""The one authorizer: it turns a question into tuple checks, and adds the rules that LXD keeps outside its model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actor import Actor, possible_groups
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.engine.embedded import EmbeddedEngine
from lxauth.engine.interface import Check, Engine, Principal
from lxauth.model.callers import SOME_METRICS
from lxauth.model.model import Model
from lxauth.simulation.requirements import UNGRANTED
from lxauth.state.address import path_segment
from lxauth.state.check_limits import cut_off, name_failure, name_flaw
from lxauth.state.entity import Entity, is_raw_ref, raw_parts, type_of
from lxauth.state.features import Feature
from lxauth.state.percent_names import decoded_again, has_percent, is_undecodable, misread_levels
from lxauth.state.principals import Power
from lxauth.state.server import is_true
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import SNAPSHOTS_AND_BACKUPS, TYPES

Holds = Callable[[Principal, str, Entity], bool]
"""Answers a tuple check. `check` asks the engine; `who` and `list` look in an expansion or a list that they made."""
Goal = tuple[str, Entity]

IMAGES = ("image", "image_alias")
_OUTSIDE_THE_PROJECT = ("can_view", "can_edit", "can_delete", "can_view_metrics", "can_create_images")
"""A project's entitlements whose requests LXD does not treat as made inside it."""


class UnplacedGrant(NamedTuple):
    type: str
    entitlement: str
    url: str


class Authorizer:
    def __init__(self, state: State, model: Model, engine: Engine) -> None:
        self.state = state
        self.model = model
        self.engine = engine
        self._checks_project_view = state.server.has(Feature.PROJECT_VIEW_CHECK)
        self._covering: dict[tuple[Principal, str, str], Collection[str]] = {}
        self._plain: set[str] = set()
        self._undecodable: dict[str, list[Entity]] = {}
        self._unplaced: dict[Principal, list[UnplacedGrant]] = {}

    @cached_property
    def generous(self) -> Authorizer | None:
        """The same with the rules that are only inferred."""
        model = self.model.generous
        return Authorizer(self.state, model, EmbeddedEngine(self.state, model)) if model else None

    def verdict(self, actor: Actor, target: Target, entitlement: str, holds: Holds | None = None) -> Verdict:
        if actor.power is Power.UNKNOWN or (target.unseen and not (actor.is_caller or target.follows_parent)):
            return UNKNOWN
        if actor.login_refusal:
            return DENIED
        holds = holds or self.engine.check
        verdict = self._by_name(actor, target, entitlement, holds)
        if target.otherwise and self._by_name(actor, target.otherwise, entitlement, holds) is not verdict:
            return UNKNOWN
        return UNKNOWN if actor.login_doubt and verdict is ALLOWED else verdict

    def _by_name(self, actor: Actor, target: Target, entitlement: str, holds: Holds) -> Verdict:
        is_usual = actor.power is Power.GROUPS and not target.through and self._has_plain_name(target.entity)
        if is_usual or target.in_list:
            return self._by_grants(actor, target, entitlement, holds)
        if self.failure(actor.power, target, entitlement):
            return DENIED
        if actor.power is Power.GROUPS and (alone := cut_off(target.entity)):
            target, holds = target._replace(entity=alone), self._embedded.check
        verdict = self._by_grants(actor, target, entitlement, holds)
        if not self.may_misread(actor.power, target):
            return verdict
        if verdict is ALLOWED:
            return ALLOWED if self._is_held_above_percent(actor, target, entitlement) else UNKNOWN
        return UNKNOWN if self._holds_decoded_namesake(actor, target) else verdict

    def may_misread(self, power: Power, target: Target) -> bool:
        """Return whether LXD may take the entity, or what it inherits from, for another."""
        entity = target.entity
        if power.has_projects:  # Older versions compare a project's name with the list before they decode it.
            is_escaped = entity.type == "project" and path_segment(entity.name) != entity.name
            return is_escaped and not self.state.server.has(Feature.NAMES_DECODED_FIRST)
        return power is Power.GROUPS and not target.in_list and bool(_misread_levels(target))

    def _is_held_above_percent(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether it is inherited from above every name with a `%`, so that a mix-up of those cannot matter."""
        if actor.power is not Power.GROUPS or actor.principal is None:
            return False
        misread = {level.ref: level for level in _misread_levels(target)}
        if any(is_undecodable(level.address) for level in misread.values()):
            return False

        def holds(holder: Principal, relation: str, entity: Entity) -> bool:
            if entity.parent is None or misread.keys().isdisjoint(level.ref for level in entity.lineage):
                return self._embedded.check(holder, relation, entity)
            inherited = self.model.from_ancestor(entity.type, relation, entity.parent.type)
            return any(holds(holder, name, entity.parent) for name in inherited)

        return self.granted(actor, actor.principal, target, entitlement, holds)

    def _holds_decoded_namesake(self, actor: Actor, target: Target) -> bool:
        """Return whether the actor may have any right on what LXD takes the entity, or an ancestor, for."""
        principal = actor.possible or actor.principal
        if actor.power is not Power.GROUPS or principal is None:
            return False
        namesakes = {decoded_again(level) for level in _misread_levels(target)}
        types = {address.type for address in namesakes}
        held = (self.state.inventory.get(ref) for ref in self._embedded.held(principal) if type_of(ref) in types)
        return any(entity and entity.address in namesakes for entity in held)

    def undecodable(self, type: str) -> list[Entity]:
        """Return the entities of the type on whose names LXD fails when it decodes them again."""
        if type not in self._undecodable:
            candidates = filter(has_percent, self.state.inventory[type])
            self._undecodable[type] = [entity for entity in candidates if is_undecodable(entity.address)]
        return self._undecodable[type]

    def _by_grants(self, actor: Actor, target: Target, entitlement: str, holds: Holds) -> Verdict:
        principal, possible = actor.principal, actor.possible
        if (
            principal is None
            or self.granted(actor, principal, target, entitlement, holds)
            or self.open_to_all(actor, target.entity, entitlement)
        ):
            verdict = ALLOWED
        elif actor.unseen_grants or (possible and self.granted(actor, possible, target, entitlement, holds)):
            verdict = UNKNOWN
        elif actor.through_ca is not DENIED and entitlement != "can_view_metrics":
            verdict = actor.through_ca
        elif self._is_unsettled(actor, target, entitlement):
            verdict = UNKNOWN
        else:
            return DENIED
        if target.entity.type != "network":
            return verdict
        hidden_by = self.hiding_setting(target)
        return UNKNOWN if hidden_by is None else DENIED if hidden_by else verdict

    def _is_unsettled(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether something that lxauth could not read may allow what no tuple does."""
        if self.model.generous and self.is_inferred(actor, target, entitlement):
            return True
        if self.state.has_raw_grants and self.may_be_given_by_unplaced(actor, target, entitlement):
            return True
        return target.entity.type in IMAGES and self.may_be_open_to_all(actor, target.entity, entitlement)

    def unplaced_grants(self, actor: Actor) -> list[UnplacedGrant]:
        """Return the grants that the actor may have on a known type, with a URL that names no entity of that type."""
        principal = actor.possible or actor.principal
        if principal is None or not self.state.has_raw_grants:
            return []
        if principal not in self._unplaced:
            grants = (grant for ref in possible_groups(self.state, actor) for grant in self.state.groups[ref].grants)
            raw = ((raw_parts(ref), entitlement) for entitlement, ref in grants if is_raw_ref(ref))
            found = {UnplacedGrant(type, entitlement, url) for (type, url), entitlement in raw if type in TYPES}
            self._unplaced[principal] = sorted(found)
        return self._unplaced[principal]

    def may_be_given_by_unplaced(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether it would be granted if each unplaced grant were on every entity of its type."""
        principal = actor.possible or actor.principal
        given = {pair for type, name, _ in self.unplaced_grants(actor) for pair in self.model.implied(type, name)}

        def holds(holder: Principal, relation: str, entity: Entity) -> bool:
            return (entity.type, relation) in given or self._embedded.check(holder, relation, entity)

        return bool(given and principal and self.granted(actor, principal, target, entitlement, holds))

    def _has_plain_name(self, entity: Entity) -> bool:
        if entity.ref in self._plain:
            return True
        is_plain = not name_flaw(entity) and not cut_off(entity) and not misread_levels(entity)
        if is_plain and entity.id != UNGRANTED:  # All stand-ins of a type share that ID.
            self._plain.add(entity.ref)
        return is_plain

    @cached_property
    def _embedded(self) -> EmbeddedEngine:
        return EmbeddedEngine(self.state, self.model)

    def failure(self, power: Power, target: Target, entitlement: str) -> str:
        """Why LXD answers such a caller's request with 500, whatever it holds."""
        entity = target.entity
        if power is Power.PROJECTS and entity.type in SNAPSHOTS_AND_BACKUPS and self.state.server.has(Feature.GROUPS):
            return "LXD answers 500 when a restricted certificate asks for a snapshot or backup"
        if power is not Power.GROUPS:
            return ""
        project = project_to_view(power, target, entitlement) if self._checks_project_view else None
        for checked in filter(None, (entity, project, target.through if entity.type == "network_acl" else None)):
            if text := name_failure(checked):
                return text
            if self.state.server.has(Feature.NAMES_DECODED_FIRST) and is_undecodable(checked.address):
                return f"{checked} has a stray `%` in its URL, so LXD answers 500 to any fine-grained identity"
        return ""

    def is_inferred(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Whether it would be granted with the rules that are only inferred."""
        principal, inferred = actor.possible or actor.principal, self.model.inferred
        is_affected = (target.entity.type, entitlement) in inferred or ("project", "can_view") in inferred
        if not (is_affected and principal and self.generous):
            return False
        return self.generous.granted(actor, principal, target, entitlement, self.generous.engine.check)

    def granted(self, actor: Actor, principal: Principal, target: Target, entitlement: str, holds: Holds) -> bool:
        """Whether the tuples give it, with the project view where LXD asks for that."""
        if target.through is None and actor.power is Power.GROUPS and not target.entity.ref.endswith(UNGRANTED):
            if not holds(principal, entitlement, target.entity):
                return False
        elif not any(holds(principal, *goal) for goal in self.goals(actor.power, target, entitlement)):
            return False
        project = self._checks_project_view and project_to_view(actor.power, target, entitlement)
        return holds(principal, "can_view", project) if project else True

    def goals(self, power: Power, target: Target, entitlement: str) -> list[Goal]:
        """The tuple checks of which any one gives the entitlement."""
        entity, through = target.entity, target.through
        if power.has_projects and (entity.type, entitlement) == ("server", "can_view_metrics"):
            return [(SOME_METRICS, entity)]
        # A certificate's rights follow the project that a request names. So does everyone's on a borrowed ACL.
        if through and (power is Power.PROJECTS or entity.type == "network_acl"):
            return [(relation, through) for relation in self.model.from_ancestor(entity.type, entitlement, "project")]
        return self._where_grantable(entitlement, entity)

    def _where_grantable(self, relation: str, entity: Entity) -> list[Goal]:
        if entity.id != UNGRANTED or entity.parent is None:
            return [(relation, entity)]
        inherited = self.model.from_ancestor(entity.type, relation, entity.parent.type)
        return [goal for name in inherited for goal in self._where_grantable(name, entity.parent)]

    def checks(self, actor: Actor, target: Target, entitlement: str) -> Iterator[Check]:
        """The tuple checks that `verdict` and its notes may make."""
        project = project_to_view(actor.power, target, entitlement)
        goals = [*self.goals(actor.power, target, entitlement), *([("can_view", project)] if project else [])]
        for principal in filter(None, (actor.principal, actor.possible)):
            yield from (Check(principal, *goal) for goal in goals)

    def open_to_all(self, actor: Actor, entity: Entity, entitlement: str) -> bool:
        if entitlement != "can_view" or actor.power not in (Power.GROUPS, Power.PROJECTS):
            return False
        if entity.type in IMAGES:
            return self.state.is_public(entity)
        return entity.type == "certificate" and not self.state.server.has(Feature.GROUPS)

    def may_be_open_to_all(self, actor: Actor, entity: Entity, entitlement: str) -> bool:
        is_view = entitlement == "can_view" and actor.power in (Power.GROUPS, Power.PROJECTS)
        return is_view and entity.type in IMAGES and self.state.may_be_public(entity)

    def hiding_setting(self, network: Target) -> str | None:
        """The setting by which the naming project hides a network from everybody. None if its settings are unseen."""
        settings = self.state.settings(network.through.name if network.through else network.entity.project)
        if settings is None:
            return None
        if not is_true(settings.get("restricted")):
            return ""
        if settings.get("restricted.devices.nic") == "block":
            return "restricted.devices.nic=block"
        access = settings.get("restricted.networks.access", "")
        is_listed = not access or network.entity.name in map(str.strip, access.split(","))
        return "" if is_listed else f"restricted.networks.access={access}"

    def covering(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        if (principal, relation, type) not in self._covering:
            self._covering[principal, relation, type] = self.engine.list_objects(principal, relation, type)
        return self._covering[principal, relation, type]

    def special_refs(self, actor: Actor, relations: Iterable[str], type: str) -> set[str]:
        """The refs on which a tuple of the actor's may give one of these relations on an entity of the type."""
        found: set[str] = set()
        for relation in relations:
            for principal in filter(None, (actor.principal, actor.possible)):
                found.update(self.covering(principal, relation, type))
                if self.generous and (type, relation) in self.model.inferred:
                    found.update(self.generous.covering(principal, relation, type))
        return found

    def holds_by_list(self, principal: Principal, relation: str, entity: Entity) -> bool:
        """A `Holds` for many entities of a type: the engine is asked once for them all."""
        covering = self.covering(principal, relation, entity.type)
        level: Entity | None = entity
        while level is not None and level.ref not in covering:
            level = level.parent
        return level is not None


def _misread_levels(target: Target) -> list[Entity]:
    """With the project that borrows the entity, since LXD may check a right on that too."""
    return [*misread_levels(target.entity), *(misread_levels(target.through) if target.through else ())]


def project_to_view(power: Power, target: Target, entitlement: str) -> Entity | None:
    """The project that a fine-grained caller must view for this: on newer servers always, on others for `lxc`."""
    type = target.entity.type
    if power is not Power.GROUPS or target.unnamed or (type in IMAGES and entitlement == "can_view"):
        return None
    return None if type == "project" and entitlement in _OUTSIDE_THE_PROJECT else target.project

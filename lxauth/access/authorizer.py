"""The one authorizer: it turns a question into tuple checks, and adds the rules that LXD keeps outside its model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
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
from lxauth.state.check_limits import detached_from_invalid_project, flawed_refs, name_failure, name_flaw
from lxauth.state.entity import Entity, is_raw_ref, raw_parts, type_of
from lxauth.state.features import Feature
from lxauth.state.percent_names import decoded_again, has_percent, is_undecodable, misread_levels
from lxauth.state.principals import RightsSource
from lxauth.state.server import is_true
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import SNAPSHOTS_AND_BACKUPS, TYPES

Holds = Callable[[Principal, str, Entity], bool]
"""Answers a tuple check. `check` asks the engine; `who` and `list` look in an expansion or a list that they made."""
Goal = tuple[str, Entity]
"""A relation on an entity, as a tuple check asks for it."""

IMAGES = ("image", "image_alias")
_OUTSIDE_THE_PROJECT = ("can_view", "can_edit", "can_delete", "can_view_metrics", "can_create_images")
"""A project's entitlements whose requests LXD does not treat as made inside it."""


class UnresolvedGrant(NamedTuple):
    """A grant on a known type, with a URL that lxauth cannot match to an entity of that type."""

    type: str
    entitlement: str
    url: str


class Authorizer:
    """Decides whether an actor has an entitlement on a target, as LXD would for one state."""

    def __init__(self, state: State, model: Model, engine: Engine) -> None:
        self.state = state
        self.model = model
        self.engine = engine
        self._checks_project_view = state.server.has(Feature.PROJECT_VIEW_CHECK)
        self._covering_refs: dict[tuple[Principal, str, str], Collection[str]] = {}
        self._plainly_named: set[str] = set()
        self._undecodable: dict[str, list[Entity]] = {}
        self._unresolved_grants: dict[Principal, list[UnresolvedGrant]] = {}

    @cached_property
    def with_inferred_rules(self) -> Authorizer | None:
        """An authorizer whose model also has the rules that lxauth only infers. None if there are no such rules."""
        model = self.model.inferred_model
        if not model:
            return None
        return Authorizer(self.state, model, EmbeddedEngine(self.state, model))

    @cached_property
    def _embedded(self) -> EmbeddedEngine:
        """An in-memory engine, for the checks that an OpenFGA server cannot answer."""
        return EmbeddedEngine(self.state, self.model)

    # The verdict, from the outside in: the login, then the entity's name, then the grants.

    def verdict(self, actor: Actor, target: Target, entitlement: str, holds: Holds | None = None) -> Verdict:
        """Return whether the actor has the entitlement on the target.

        `holds` answers the tuple checks. By default the engine does.
        """
        if actor.power is RightsSource.UNKNOWN:
            return UNKNOWN
        if target.unseen and not (actor.is_caller or target.follows_parent):
            return UNKNOWN
        if actor.login_refusal:
            return DENIED
        holds = holds or self.engine.check
        verdict = self._verdict_with_name_faults(actor, target, entitlement, holds)
        if target.otherwise:  # The name may mean either of two entities, so the two verdicts must agree.
            alternative = self._verdict_with_name_faults(actor, target.otherwise, entitlement, holds)
            if alternative is not verdict:
                return UNKNOWN
        if verdict is ALLOWED and actor.login_doubt:
            return UNKNOWN
        return verdict

    def _verdict_with_name_faults(self, actor: Actor, target: Target, entitlement: str, holds: Holds) -> Verdict:
        """Return the verdict of the grants, corrected where LXD fails on the target's name or misreads it."""
        is_usual = actor.power is RightsSource.GROUPS and not target.through and self._has_plain_name(target.entity)
        if is_usual or target.in_list:
            return self._verdict_by_grants(actor, target, entitlement, holds)
        if self.failure(actor.power, target, entitlement):
            return DENIED
        if actor.power is RightsSource.GROUPS and (without_project := detached_from_invalid_project(target.entity)):
            target = target._replace(entity=without_project)
            holds = self._embedded.check
        verdict = self._verdict_by_grants(actor, target, entitlement, holds)
        if not self.may_misread(actor.power, target):
            return verdict
        if verdict is ALLOWED:
            return ALLOWED if self._is_held_above_percent(actor, target, entitlement) else UNKNOWN
        return UNKNOWN if self._holds_decoded_namesake(actor, target) else verdict

    def _verdict_by_grants(self, actor: Actor, target: Target, entitlement: str, holds: Holds) -> Verdict:
        """Return the verdict of the tuples, with LXD's rules for public images, a trusted CA and hidden networks."""
        principal, possible = actor.principal, actor.possible
        if (
            principal is None  # A root-like caller.
            or self.is_granted(actor, principal, target, entitlement, holds)
            or self.is_open_to_all(actor, target.entity, entitlement)
        ):
            verdict = ALLOWED
        elif actor.unseen_grants or (possible and self.is_granted(actor, possible, target, entitlement, holds)):
            verdict = UNKNOWN
        elif actor.admin_by_ca is not DENIED and entitlement != "can_view_metrics":
            verdict = actor.admin_by_ca
        elif self._may_be_allowed_anyway(actor, target, entitlement):
            verdict = UNKNOWN
        else:
            return DENIED
        if target.entity.type != "network":
            return verdict
        hidden_by = self.hiding_setting(target)
        if hidden_by is None:
            return UNKNOWN
        if hidden_by:
            return DENIED
        return verdict

    # What the tuples give.

    def is_granted(self, actor: Actor, principal: Principal, target: Target, entitlement: str, holds: Holds) -> bool:
        """Return whether the principal's tuples give the entitlement, and the project view where LXD asks for it."""
        is_usual = (
            target.through is None and actor.power is RightsSource.GROUPS and not target.entity.ref.endswith(UNGRANTED)
        )
        if is_usual:  # There is one goal, and this is the hot path, so no list of goals is built.
            is_held = holds(principal, entitlement, target.entity)
        else:
            is_held = any(holds(principal, *goal) for goal in self.goals(actor.power, target, entitlement))
        if not is_held:
            return False
        if not self._checks_project_view:
            return True
        project = project_to_view(actor.power, target, entitlement)
        return project is None or holds(principal, "can_view", project)

    def goals(self, power: RightsSource, target: Target, entitlement: str) -> list[Goal]:
        """Return the tuple checks, any one of which gives this kind of caller the entitlement on the target."""
        entity, through = target.entity, target.through
        if power.has_projects and (entity.type, entitlement) == ("server", "can_view_metrics"):
            return [(SOME_METRICS, entity)]
        # A certificate's rights follow the project that a request names. So does everyone's on a borrowed ACL.
        if through and (power is RightsSource.PROJECTS or entity.type == "network_acl"):
            return [(relation, through) for relation in self.model.from_ancestor(entity.type, entitlement, "project")]
        return self._goals_on_real_entities(entitlement, entity)

    def _goals_on_real_entities(self, relation: str, entity: Entity) -> list[Goal]:
        """Return the check on the entity itself or, for a placeholder, the checks on its nearest real ancestor."""
        if entity.id != UNGRANTED or entity.parent is None:
            return [(relation, entity)]
        inherited = self.model.from_ancestor(entity.type, relation, entity.parent.type)
        return [goal for name in inherited for goal in self._goals_on_real_entities(name, entity.parent)]

    def checks(self, actor: Actor, target: Target, entitlement: str) -> Iterator[Check]:
        """Yield the tuple checks that `verdict` and its notes may make, so that an engine can fetch them together."""
        goals = self.goals(actor.power, target, entitlement)
        if project := project_to_view(actor.power, target, entitlement):
            goals.append(("can_view", project))
        for principal in filter(None, (actor.principal, actor.possible)):
            for goal in goals:
                yield Check(principal, *goal)

    # Checks for many entities of one type.

    def holds_by_list(self, principal: Principal, relation: str, entity: Entity) -> bool:
        """Return whether the principal has the relation on the entity, asking the engine only once for the type."""
        covering = self.covering_refs(principal, relation, entity.type)
        level: Entity | None = entity
        while level is not None and level.ref not in covering:
            level = level.parent
        return level is not None

    def covering_refs(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        """Return the refs of the entities on which, or below which, the principal has the relation on that type."""
        key = principal, relation, type
        if key not in self._covering_refs:
            self._covering_refs[key] = self.engine.list_objects(principal, relation, type)
        return self._covering_refs[key]

    def granting_refs(self, actor: Actor, relations: Iterable[str], type: str) -> set[str]:
        """Return the refs on which a tuple of the actor's may give one of these relations on an entity of the type."""
        refs: set[str] = set()
        for relation in relations:
            for principal in filter(None, (actor.principal, actor.possible)):
                refs.update(self.covering_refs(principal, relation, type))
                if self.with_inferred_rules and (type, relation) in self.model.inferred:
                    refs.update(self.with_inferred_rules.covering_refs(principal, relation, type))
        return refs

    def denies_all(self, actor: Actor, entities: Sequence[Entity], granting_refs: set[str]) -> bool:
        """Return True if `verdict` would deny the actor on each of the entities, so that a list can skip them.

        They are all of one type and project, and `granting_refs` is that method's result for the entitlements in
        question. False says nothing: it is the answer wherever anything but a grant might allow, or cause doubt.
        """
        first = entities[0]
        only_grants_count = (
            actor.power is RightsSource.GROUPS
            and actor.principal is not None
            and actor.admin_by_ca is DENIED
            and not (actor.unseen_grants or self.model.inferred_model or self.state.has_raw_grants)
        )
        have_one_parent = first.parent is not None and first.parent.type in ("project", "server")
        if not only_grants_count or not have_one_parent or first.type in (*IMAGES, "certificate"):
            return False
        if not self._has_plain_name(first) or not granting_refs.isdisjoint(level.ref for level in first.lineage):
            return False
        return granting_refs.isdisjoint([entity.ref for entity in entities]) and not flawed_refs(entities)

    # LXD's rules that are not tuples.

    def is_open_to_all(self, actor: Actor, entity: Entity, entitlement: str) -> bool:
        """Return whether this needs no grant: viewing a public image, or on a server without groups, a certificate."""
        if entitlement != "can_view" or actor.power not in (RightsSource.GROUPS, RightsSource.PROJECTS):
            return False
        if entity.type in IMAGES:
            return self.state.is_public(entity)
        return entity.type == "certificate" and not self.state.server.has(Feature.GROUPS)

    def hiding_setting(self, network: Target) -> str | None:
        """Return the `key=value` by which the project in the request hides this network from everybody.

        It is "" if the network is not hidden, and None if lxauth cannot see the project's settings.
        """
        project = network.through.name if network.through else network.entity.project
        settings = self.state.settings(project)
        if settings is None:
            return None
        if not is_true(settings.get("restricted")):
            return ""
        if settings.get("restricted.devices.nic") == "block":
            return "restricted.devices.nic=block"
        access = settings.get("restricted.networks.access", "")
        is_listed = not access or network.entity.name in map(str.strip, access.split(","))
        return "" if is_listed else f"restricted.networks.access={access}"

    # What may allow a request although no known tuple does.

    def _may_be_allowed_anyway(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether an inferred rule, an unresolved grant or a public image may allow what no tuple does."""
        if self.model.inferred_model and self.is_granted_by_inferred_rules(actor, target, entitlement):
            return True
        if self.state.has_raw_grants and self.may_be_given_by_unresolved(actor, target, entitlement):
            return True
        return target.entity.type in IMAGES and self.may_be_open_to_all(actor, target.entity, entitlement)

    def is_granted_by_inferred_rules(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether rules that lxauth only infers bear on the entitlement, and it is granted under them."""
        principal = actor.possible or actor.principal
        inferred = self.model.inferred
        is_affected = (target.entity.type, entitlement) in inferred or ("project", "can_view") in inferred
        if not (is_affected and principal and self.with_inferred_rules):
            return False
        return self.with_inferred_rules.is_granted(
            actor, principal, target, entitlement, self.with_inferred_rules.engine.check
        )

    def unresolved_grants(self, actor: Actor) -> list[UnresolvedGrant]:
        """Return the actor's grants whose URL lxauth cannot match to an entity, although it knows their type.

        Those that come only through a possible IdP group are included.
        """
        principal = actor.possible or actor.principal
        if principal is None or not self.state.has_raw_grants:
            return []
        if principal not in self._unresolved_grants:
            unresolved = set()
            for group_ref in possible_groups(self.state, actor):
                for entitlement, ref in self.state.groups[group_ref].grants:
                    if not is_raw_ref(ref):
                        continue
                    type, url = raw_parts(ref)
                    if type in TYPES:
                        unresolved.add(UnresolvedGrant(type, entitlement, url))
            self._unresolved_grants[principal] = sorted(unresolved)
        return self._unresolved_grants[principal]

    def may_be_given_by_unresolved(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether the entitlement would be granted if each unresolved grant were on every entity of its type."""
        principal = actor.possible or actor.principal
        implied: set[tuple[str, str]] = set()
        for grant in self.unresolved_grants(actor):
            implied.update(self.model.implied(grant.type, grant.entitlement))
        if not implied or principal is None:
            return False

        def holds(holder: Principal, relation: str, entity: Entity) -> bool:
            """Answer a tuple check as if the unresolved grants were on every entity of their type."""
            return (entity.type, relation) in implied or self._embedded.check(holder, relation, entity)

        return self.is_granted(actor, principal, target, entitlement, holds)

    def may_be_open_to_all(self, actor: Actor, entity: Entity, entitlement: str) -> bool:
        """Return whether this is the view of an image or alias of which lxauth cannot tell if it is public."""
        is_view = entitlement == "can_view" and actor.power in (RightsSource.GROUPS, RightsSource.PROJECTS)
        return is_view and entity.type in IMAGES and self.state.may_be_public(entity)

    # Names that LXD fails on, or misreads.

    def _has_plain_name(self, entity: Entity) -> bool:
        """Return whether LXD handles the names of the entity and its ancestors without any fault."""
        if entity.ref in self._plainly_named:
            return True
        is_plain = not name_flaw(entity) and not detached_from_invalid_project(entity) and not misread_levels(entity)
        if is_plain and entity.id != UNGRANTED:  # All placeholders of a type share that ID.
            self._plainly_named.add(entity.ref)
        return is_plain

    def failure(self, power: RightsSource, target: Target, entitlement: str) -> str:
        """Return why LXD answers this kind of caller's request with 500 whatever it holds, or "" if it does not."""
        entity, server = target.entity, self.state.server
        if power is RightsSource.PROJECTS and entity.type in SNAPSHOTS_AND_BACKUPS and server.has(Feature.GROUPS):
            return "LXD answers 500 when a restricted certificate asks for a snapshot or backup"
        if power is not RightsSource.GROUPS:
            return ""
        viewed_project = project_to_view(power, target, entitlement) if self._checks_project_view else None
        acl_project = target.through if entity.type == "network_acl" else None
        for checked in filter(None, (entity, viewed_project, acl_project)):
            if text := name_failure(checked):
                return text
            if server.has(Feature.NAMES_DECODED_FIRST) and is_undecodable(checked.address):
                return f"{checked} has a stray `%` in its URL, so LXD answers 500 to any fine-grained identity"
        return ""

    def may_misread(self, power: RightsSource, target: Target) -> bool:
        """Return whether LXD may decode a name wrongly, and so take the entity or an ancestor for another."""
        entity = target.entity
        if power.has_projects:  # Older versions compare a project's name with the list before they decode it.
            is_escaped = entity.type == "project" and path_segment(entity.name) != entity.name
            return is_escaped and not self.state.server.has(Feature.NAMES_DECODED_FIRST)
        return power is RightsSource.GROUPS and not target.in_list and bool(_misread_levels(target))

    def _is_held_above_percent(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether the entitlement is inherited from above every name with a `%`, so that no mix-up matters."""
        if actor.power is not RightsSource.GROUPS or actor.principal is None:
            return False
        misread = {level.ref: level for level in _misread_levels(target)}
        if any(is_undecodable(level.address) for level in misread.values()):
            return False

        def holds(holder: Principal, relation: str, entity: Entity) -> bool:
            """Answer a tuple check, counting only the grants above the last name that has a `%`."""
            if entity.parent is None or misread.keys().isdisjoint(level.ref for level in entity.lineage):
                return self._embedded.check(holder, relation, entity)
            inherited = self.model.from_ancestor(entity.type, relation, entity.parent.type)
            return any(holds(holder, name, entity.parent) for name in inherited)

        return self.is_granted(actor, actor.principal, target, entitlement, holds)

    def _holds_decoded_namesake(self, actor: Actor, target: Target) -> bool:
        """Return whether the actor may have any right on an entity that LXD mistakes the target or an ancestor for."""
        principal = actor.possible or actor.principal
        if actor.power is not RightsSource.GROUPS or principal is None:
            return False
        namesakes = {decoded_again(level) for level in _misread_levels(target)}
        types = {address.type for address in namesakes}
        held = (self.state.inventory.get(ref) for ref in self._embedded.held(principal) if type_of(ref) in types)
        return any(entity and entity.address in namesakes for entity in held)

    def undecodable(self, type: str) -> list[Entity]:
        """Return the entities of the type on whose names LXD fails when it decodes them a second time."""
        if type not in self._undecodable:
            candidates = filter(has_percent, self.state.inventory[type])
            self._undecodable[type] = [entity for entity in candidates if is_undecodable(entity.address)]
        return self._undecodable[type]


def _misread_levels(target: Target) -> list[Entity]:
    """Return those of the target's entity, its ancestors and its borrowing project that LXD may take for others."""
    levels = misread_levels(target.entity)
    if target.through:  # LXD may check a right on the borrowing project too.
        return [*levels, *misread_levels(target.through)]
    return levels


def project_to_view(power: RightsSource, target: Target, entitlement: str) -> Entity | None:
    """Return the project that a fine-grained caller must be able to view to use the entitlement, if there is one.

    Newer servers always check that view. On others, only `lxc` needs it.
    """
    type = target.entity.type
    if power is not RightsSource.GROUPS or target.unnamed:
        return None
    if type in IMAGES and entitlement == "can_view":
        return None
    if type == "project" and entitlement in _OUTSIDE_THE_PROJECT:
        return None
    return target.project

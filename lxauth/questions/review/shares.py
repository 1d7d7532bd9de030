"""What each group or certificate gives in each project, worked out once for everybody who has it.

A person's access is the sum of these shares. Groups bear on each other in one way only: a newer server asks for the
view of the project, which may come from another group. So a share also depends on its holder's views.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED, Verdict
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.model.callers import ITSELF
from lxauth.questions.review.answer import Holding, Share
from lxauth.questions.review.holdings import Assessor, Relations
from lxauth.state.entity import SERVER, Entity, is_raw_ref, on_server
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.principals import Grant, Group, Power
from lxauth.state.server import is_true
from lxauth.words.plain_words import plain_words
from lxauth.words.subjects import Subject

Views = Callable[[Entity], Verdict]
"""Whether somebody can view a project."""
_Seen = tuple[tuple[Entity, Verdict], ...]


@dataclass
class Giver:
    """A group, or a certificate's own rights."""

    actor: Actor
    held: Relations
    touched: list[Entity]
    """The projects that it has something on, or in."""
    is_server_wide: bool
    """Whether a right on the server reaches into every project."""
    is_beyond_projects: bool
    """Whether it has anything on the server, or on what belongs to no project."""
    shares: dict[tuple[str, _Seen], Share | None] = field(default_factory=dict)
    unconditional: list[Share] | None = None


class Shares:
    """With `only`, nothing about another project is ever put in a share."""

    def __init__(self, context: Context, only: Entity | None) -> None:
        state, self._only = context.state, only
        self._projects = state.inventory["project"].entities
        self._default = state.project("default")
        self._needs_views = state.server.has(Feature.PROJECT_VIEW_CHECK)
        viewers = {group.entity.ref: group for group in map(_viewers, self._projects if self._needs_views else ())}
        # A public image is nobody's access in particular.
        gaps = {key: gap for key, gap in state.gaps.items() if key != "aliases"}
        private = replace(state, groups={**state.groups, **viewers}, public_images=frozenset(), gaps=gaps)
        self._context = context.of(private)
        self._assessor = Assessor(self._context)
        self._givers: dict[object, Giver] = {}

    def of_group(self, ref: str) -> Giver:
        if ref not in self._givers:
            self._givers[ref] = self._giver(Principal(members_of(ref)), Power.GROUPS)
        return self._givers[ref]

    def of_certificate(self, ref: str) -> Giver:
        identity = self._context.state.identities[ref]
        key = identity.kind.power, frozenset(identity.projects)
        if key not in self._givers:
            self._givers[key] = self._giver(Principal(ref), identity.kind.power)
        return self._givers[key]

    def _giver(self, principal: Principal, power: Power) -> Giver:
        inventory, held = self._context.state.inventory, {}
        for ref, relations in self._context.embedded.held(principal).items():
            is_given = not (power.has_projects and ref == SERVER.ref) and not is_raw_ref(ref)
            if is_given and (names := relations - {"member", ITSELF}) and (entity := inventory.get(ref)):
                held[entity] = names
        touched = list({project.ref: project for entity in held if (project := entity.owner)}.values())
        is_wide = "project" in self._assessor.implied("server", held.get(SERVER, frozenset()))
        group = self._context.state.groups.get(principal.user.partition("#")[0])
        is_beyond = any(not entity.owner for entity in held) or bool(group and group.raw_grants)
        return Giver(Actor(Subject(""), principal, power), held, touched, is_wide, is_beyond)

    def given(self, giver: Giver, views: Views) -> list[Share]:
        if self._needs_views and giver.actor.power is Power.GROUPS:
            return list(self._given(giver, views))
        if giver.unconditional is None:
            giver.unconditional = list(self._given(giver, lambda _: ALLOWED))
        return giver.unconditional

    def _given(self, giver: Giver, views: Views) -> Iterator[Share]:
        places = {one.ref: one for one in (SERVER, *giver.touched, *(self._projects if giver.is_server_wide else ()))}
        borrowers = self._borrowers(giver, views, places)
        if borrowers and self._default:
            places[self._default.ref] = self._default
        for ref, place in places.items():
            if self._only and ref != self._only.ref:
                continue
            named = () if place is SERVER else (place, *(borrowers if place.name == "default" else ()))
            key = ref, tuple((project, views(project)) for project in named)
            if key not in giver.shares:
                giver.shares[key] = self._share(giver, place, key[1])
            if share := giver.shares[key]:
                yield share

    def _borrowers(self, giver: Giver, views: Views, places: dict[str, Entity]) -> list[Entity]:
        """The projects through which it may reach more of `default` than it does by that name."""
        default, found = self._default, giver.touched
        if default and default.ref in places:
            settings = self._context.state.settings("default")
            may_hide_networks = settings is None or is_true(settings.get("restricted"))
            if may_hide_networks or views(default) is not ALLOWED:
                found = [*found, *(one for one in self._projects if one not in found and views(one) is not DENIED)]
        return [one for one in found if one.name != "default"]

    def _share(self, giver: Giver, place: Entity, seen: _Seen) -> Share | None:
        actor, held, assessor = self._with_views(giver.actor, seen), giver.held, self._assessor
        if place is SERVER:
            grants = [(entity, name) for entity in held if not entity.owner for name in held[entity]]
            holdings = list(assessor.on_server(actor, held)) if grants else []
        else:
            inside = [entity for entity in held if (owner := entity.owner) and owner.ref == place.ref]
            wide = [x for x in held.get(SERVER, ()) if "project" in assessor.implied("server", frozenset({x}))]
            grants = [*((SERVER, name) for name in wide), *((one, name) for one in inside for name in held[one])]
            holdings = list(assessor.in_project(actor, held, place)) if grants else []
            for through, _ in seen[1:]:
                holdings += _further(assessor.borrowed(actor, held, place, through), holdings)
        can = plain_words((one.type, x) for one in holdings if one.is_sure and one.entities for x in one.entitlements)
        maybe = plain_words((one.type, x) for one in holdings if not one.is_sure for x in one.entitlements)
        if giver.actor.power is not Power.GROUPS:
            grants = []
        share = Share(
            None if place is SERVER else place.name,
            tuple(sorted(grants, key=lambda grant: (len(grant[0].lineage), grant[0].type, grant[0].name, grant[1]))),
            tuple(self._merged(holdings, place)),
            can,
            tuple(word for word in maybe if word not in can),
        )
        # A wordless right in every project, as to the metrics, is in the server's row alone.
        is_own = place is SERVER or place in giver.touched or any(one.through for one in holdings)
        return share if holdings and (is_own or can or maybe) else None

    def _with_views(self, actor: Actor, seen: _Seen) -> Actor:
        if not self._needs_views or actor.power is not Power.GROUPS:
            return actor
        sure = actor.also_in(_viewers(project).entity.ref for project, view in seen if view is ALLOWED)
        possible = actor.also_in(_viewers(project).entity.ref for project, view in seen if view is not DENIED)
        return actor._replace(principal=sure, possible=None if possible == sure else possible)

    def _merged(self, holdings: list[Holding], place: Entity) -> Iterator[Holding]:
        state = self._context.state
        if self._only:
            holdings = [one._replace(through="") if one.through else one for one in holdings]
        alike = grouped(((one._replace(entities=()), not one.entities), one.entities) for one in holdings)
        for (first, _), parts in alike.items():
            entities = parts[0] if len(parts) == 1 else [entity for part in parts for entity in part]
            stored = state.inventory[first.type].by_project.get(place.name, ())
            is_countable = first.type not in ("server", "project") and first.type not in state.gaps
            yield first._replace(entities=entities, is_whole=is_countable and len(entities) == len(stored) > 0)


def _viewers(project: Entity) -> Group:
    """Stands for whichever group gives the view of the project."""
    return Group(on_server("group", f"viewers-{project.id}", "viewers"), grants=(Grant("can_view", project.ref),))


def _further(holdings: Iterable[Holding], known: list[Holding]) -> list[Holding]:
    """Those that add something to what is known."""

    def covers(old: Holding, new: Holding) -> bool:
        is_as_strong = old.is_sure >= new.is_sure and set(old.entitlements) >= set(new.entitlements)
        return old.type == new.type and is_as_strong and old.entities[:1] == new.entities[:1]

    return [new for new in holdings if not any(covers(old, new) for old in known)]

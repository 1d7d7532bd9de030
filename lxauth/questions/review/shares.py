"""The access that each group or certificate gives in each project, worked out once for everybody who has it.

One such piece is a `Share`, and a person's access is the sum of theirs. Groups bear on each other in one way only: a
newer server asks for the view of the project, which may come from another group. So a share also depends on which
projects its holder can view.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import msgspec

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.groups import Granted
from lxauth.access.verdict import ALLOWED, DENIED, Verdict
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.model.callers import ITSELF
from lxauth.questions.review.answer import Holding, PlainWords, Share
from lxauth.questions.review.holdings import HoldingFinder, Relations
from lxauth.state.entity import SERVER, Entity, is_raw_ref, on_server
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.principals import Grant, Group, RightsSource
from lxauth.state.server import is_true
from lxauth.words.plain_words import plain_words
from lxauth.words.subjects import Subject

CanView = Callable[[Entity], Verdict]
"""Says whether somebody can view a project."""
_ProjectViews = tuple[tuple[Entity, Verdict], ...]
"""A project and then those that may borrow from it, each with whether the holder can view it."""


class Grantor(msgspec.Struct, eq=False):
    """A source of access: a group, or a certificate's own rights."""

    actor: Actor
    """An actor that has this source and no other."""
    held: Relations
    projects: list[Entity]
    """The projects that it has something on, or in."""
    is_server_wide: bool
    """Whether a right on the server reaches into every project."""
    is_beyond_projects: bool
    """Whether it has anything on the server, or on what belongs to no project."""
    share_cache: dict[tuple[str, _ProjectViews], Share | None] = msgspec.field(default_factory=dict)
    """Its share in each place, by the place's ref and the holder's views."""
    unconditional_shares: list[Share] | None = None
    """All its shares, once they are worked out, where the holder's views do not matter."""


class Shares:
    """Works out, and caches, the shares of groups and certificates.

    With a project as its `scope`, nothing about another project is ever put in a share.
    """

    def __init__(self, context: Context, scope: Entity | None) -> None:
        state = context.state
        self._scope = scope
        self._projects = state.inventory["project"].entities
        self._default = state.project("default")
        self._needs_views = state.server.has(Feature.PROJECT_VIEW_CHECK)
        groups = dict(state.groups)
        if self._needs_views:
            groups |= {group.entity.ref: group for group in map(_viewers_group, self._projects)}
        # A public image is nobody's access in particular, so here no image is public, or may be.
        gaps = {key: gap for key, gap in state.gaps.items() if key != "aliases"}
        self._context = context.of(replace(state, groups=groups, public_images=frozenset(), gaps=gaps))
        self._finder = HoldingFinder(self._context)
        self._grantors: dict[object, Grantor] = {}

    def grantor_of_group(self, ref: str) -> Grantor:
        """Return the grantor for the group with this ref."""
        if ref not in self._grantors:
            self._grantors[ref] = self._build_grantor(Principal(members_of(ref)), RightsSource.GROUPS)
        return self._grantors[ref]

    def grantor_of_certificate(self, ref: str) -> Grantor:
        """Return the grantor for a certificate. All of the same kind with the same projects have the same one."""
        identity = self._context.state.identities[ref]
        key = identity.kind.power, frozenset(identity.projects)
        if key not in self._grantors:
            self._grantors[key] = self._build_grantor(Principal(ref), identity.kind.power)
        return self._grantors[key]

    def _build_grantor(self, principal: Principal, power: RightsSource) -> Grantor:
        """Collect what the principal holds directly, apart from memberships and itself, and where that reaches."""
        state = self._context.state
        held = {}
        for ref, relations in self._context.embedded.held(principal).items():
            if is_raw_ref(ref) or (power.has_projects and ref == SERVER.ref):
                continue
            rights = relations - {"member", ITSELF}
            if rights and (entity := state.inventory.get(ref)):
                held[entity] = rights
        projects = {project.ref: project for entity in held if (project := entity.owner)}
        group = state.groups.get(principal.user.partition("#")[0])
        return Grantor(
            Actor(Subject(""), principal, power),
            held,
            list(projects.values()),
            is_server_wide=self._reaches_projects(held.get(SERVER, frozenset())),
            is_beyond_projects=any(not entity.owner for entity in held) or bool(group and group.raw_grants),
        )

    def _reaches_projects(self, server_relations: frozenset[str]) -> bool:
        """Return whether these relations on the server give anything on projects."""
        return "project" in self._finder.implied("server", server_relations)

    def given_by(self, grantor: Grantor, can_view: CanView) -> list[Share]:
        """Return the shares that the grantor gives to a holder with these project views."""
        if self._needs_views and grantor.actor.power is RightsSource.GROUPS:
            return list(self._shares(grantor, can_view))
        if grantor.unconditional_shares is None:
            grantor.unconditional_shares = list(self._shares(grantor, lambda _: ALLOWED))
        return grantor.unconditional_shares

    def _shares(self, grantor: Grantor, can_view: CanView) -> Iterator[Share]:
        """Yield the grantor's share on the server and in each project that it reaches, where it has one."""
        places = {place.ref: place for place in (SERVER, *grantor.projects)}
        if grantor.is_server_wide:
            places |= {project.ref: project for project in self._projects}
        borrowers = self._borrowers(grantor, can_view, places)
        if borrowers and self._default:
            places[self._default.ref] = self._default
        for ref, place in places.items():
            if self._scope and ref != self._scope.ref:
                continue
            if place is SERVER:
                named: tuple[Entity, ...] = ()
            elif place.name == "default":
                named = (place, *borrowers)
            else:
                named = (place,)
            views = tuple((project, can_view(project)) for project in named)
            key = ref, views
            if key not in grantor.share_cache:
                grantor.share_cache[key] = self._build_share(grantor, place, views)
            if share := grantor.share_cache[key]:
                yield share

    def _borrowers(self, grantor: Grantor, can_view: CanView, places: dict[str, Entity]) -> list[Entity]:
        """Return the projects through which the grantor may reach more of `default` than it does by that name."""
        default, candidates = self._default, grantor.projects
        if default and default.ref in places:
            settings = self._context.state.settings("default")
            may_hide_networks = settings is None or is_true(settings.get("restricted"))
            if may_hide_networks or can_view(default) is not ALLOWED:
                untouched = (project for project in self._projects if project not in grantor.projects)
                candidates = [*candidates, *(project for project in untouched if can_view(project) is not DENIED)]
        return [project for project in candidates if project.name != "default"]

    def _build_share(self, grantor: Grantor, place: Entity, views: _ProjectViews) -> Share | None:
        """Work out the grantor's share in one project or on the server. Return None if it is not worth a row."""
        actor, held = self._with_views(grantor.actor, views), grantor.held
        grants = self._grants_for(held, place)
        holdings: list[Holding] = []
        if grants and place is SERVER:
            holdings += self._finder.on_server(actor, held)
        elif grants:
            holdings += self._finder.in_project(actor, held, place)
        for borrower, _ in views[1:]:
            holdings += _not_covered(self._finder.borrowed(actor, held, place, borrower), holdings)

        can = _words_for(holding for holding in holdings if holding.is_sure and holding.entities)
        maybe = _words_for(holding for holding in holdings if not holding.is_sure)
        # A right in every project that has no plain word, as to the metrics, is in the server's row alone.
        is_own = place is SERVER or place in grantor.projects or any(holding.through for holding in holdings)
        if not holdings or not (is_own or can or maybe):
            return None
        if grantor.actor.power is not RightsSource.GROUPS:  # A certificate's tuples are no grants.
            grants = []
        grants.sort(key=lambda grant: (len(grant[0].lineage), grant[0].type, grant[0].name, grant[1]))
        return Share(
            project=None if place is SERVER else place.name,
            grants=tuple(grants),
            holdings=tuple(self._merge_holdings(holdings, place)),
            can=can,
            maybe=tuple(word for word in maybe if word not in can),
        )

    def _grants_for(self, held: Relations, place: Entity) -> list[Granted]:
        """Return the held grants that bear on a project or, for the server, those outside every project."""
        if place is SERVER:
            return [(entity, name) for entity in held if not entity.owner for name in held[entity]]
        grants = [(SERVER, name) for name in held.get(SERVER, ()) if self._reaches_projects(frozenset({name}))]
        for entity, names in held.items():
            project = entity.owner
            if project and project.ref == place.ref:
                grants += [(entity, name) for name in names]
        return grants

    def _with_views(self, actor: Actor, views: _ProjectViews) -> Actor:
        """Return a grantor's actor with the project views added that its holder has, or may have, from any group."""
        if not self._needs_views or actor.power is not RightsSource.GROUPS:
            return actor
        sure = actor.principal_with(_viewers_group(project).entity.ref for project, view in views if view is ALLOWED)
        possible = actor.principal_with(
            _viewers_group(project).entity.ref for project, view in views if view is not DENIED
        )
        return actor._replace(principal=sure, possible=None if possible == sure else possible)

    def _merge_holdings(self, holdings: list[Holding], place: Entity) -> Iterator[Holding]:
        """Join the holdings that differ only in their entities, and mark those that cover all of their type."""
        state = self._context.state
        if self._scope:  # One project's review must not name another.
            holdings = [holding._replace(through="") if holding.through else holding for holding in holdings]
        # A holding with no entities is about future ones, and stays apart.
        alike = grouped(
            ((holding._replace(entities=()), not holding.entities), holding.entities) for holding in holdings
        )
        for (template, _), parts in alike.items():
            entities = parts[0] if len(parts) == 1 else [entity for part in parts for entity in part]
            stored = state.inventory[template.type].by_project.get(place.name, ())
            is_countable = template.type not in ("server", "project") and template.type not in state.gaps
            yield template._replace(entities=entities, is_whole=is_countable and len(entities) == len(stored) > 0)


def _viewers_group(project: Entity) -> Group:
    """Return a made-up group that only views the project. It stands for whichever real group gives that view."""
    return Group(on_server("group", f"viewers-{project.id}", "viewers"), grants=(Grant("can_view", project.ref),))


def _words_for(holdings: Iterable[Holding]) -> PlainWords:
    """Return the plain words for all the entitlements in the holdings."""
    return plain_words((holding.type, entitlement) for holding in holdings for entitlement in holding.entitlements)


def _not_covered(holdings: Iterable[Holding], known: list[Holding]) -> list[Holding]:
    """Return the holdings that add something to the known ones."""

    def covers(old: Holding, new: Holding) -> bool:
        """Return whether the old right gives all that the new one does, and as certainly."""
        is_as_strong = old.is_sure >= new.is_sure and set(old.entitlements) >= set(new.entitlements)
        return old.type == new.type and is_as_strong and old.entities[:1] == new.entities[:1]

    return [new for new in holdings if not any(covers(old, new) for old in known)]

"""Each subject's rows: the shares of its groups, added up by project."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import timedelta
from functools import partial

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.logins import ca_doubt
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.commands import lxauth_command
from lxauth.questions.audit.site import Site
from lxauth.questions.review.answer import Membership, Person, PlainWords, ReviewRow, Share, Via
from lxauth.questions.review.shares import Giver, Shares
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import Group, Identity, Power
from lxauth.text.spelling import printable
from lxauth.words.phrase import group_word
from lxauth.words.plain_words import WORDS

_EVERYTHING = Share(None, ((SERVER, "admin"),), (), WORDS, ())
_CREDENTIALS = {
    Power.PROJECTS: "restricted certificate",
    Power.METRICS: "metrics certificate",
    Power.PROJECT_METRICS: "restricted metrics certificate",
}
_Routes = list[tuple[Via, Share]]


class Roll:
    """With `only`, a person has just the rows and memberships that bear on that project."""

    def __init__(self, context: Context, only: Entity | None) -> None:
        self._context, self._state, self._only = context, context.state, only
        self._site = Site(context, timedelta())
        self._shares = Shares(context, only)
        self._admin_groups = {
            ref for ref, one in self._state.groups.items() if self._site.is_admin(self._site.held_by(one))
        }
        self._open: dict[tuple[str, ...], dict[str | None, set[str]]] = {}

    def person(self, actor: Actor) -> Person:
        assert actor.principal and actor.subject.entity
        label, identity = actor.subject.label, self._state.identities.get(actor.subject.entity.ref)
        ways = list(self._ways(actor, identity))
        as_admin = [(via, _EVERYTHING) for via, ref in ways if ref in self._admin_groups or actor.power is Power.ROOT]
        if actor.through_ca:
            as_admin.append((Via(credential="metrics certificate of the trusted CA"), _EVERYTHING))
        routes = as_admin or list(self._routes(actor, ways))
        by_idp = {} if as_admin else self._by_open_idp_groups(actor)
        rows = [ReviewRow(label, None, True, WORDS, (), tuple(routes))] if as_admin else _rows(label, routes, by_idp)
        person = Person(
            label,
            identity.name if identity else actor.subject.entity.name,
            identity.kind.text if identity else "",
            (ReviewRow(label, None),),
            tuple(self._memberships(actor, identity, ways)),
            last_login=identity.last_login if identity else None,
            expires_at=identity.validity[1] if identity else None,
        )
        if actor.login_refusal:
            return person._replace(refusal=actor.login_refusal, withheld=tuple(rows))
        is_unbounded = not as_admin and (actor.through_ca is UNKNOWN or actor.power is Power.UNKNOWN)
        unknown = tuple(self._doubts(actor, identity, routes, bool(by_idp)))
        rows = rows or [ReviewRow(label, None, maybe=_in_order(by_idp.values()))]
        if actor.login_doubt:
            rows = [row._replace(administrator=False, can=(), maybe=_in_order([row.can, row.maybe])) for row in rows]
        if is_unbounded:
            rows = [row._replace(maybe=_in_order([WORDS], row.can)) for row in rows]
        right = "" if as_admin else self._site.way_to_more(self._context.embedded.held(actor.principal))
        return person._replace(
            rows=tuple(rows),
            may_be_administrator=bool(as_admin and actor.login_doubt) or (not as_admin and actor.through_ca is UNKNOWN),
            way_to_more="a right on the server" if right and self._only else right,
            unknown=unknown,
        )

    def _ways(self, actor: Actor, identity: Identity | None) -> Iterator[tuple[Via, str]]:
        """Each with the ref of its group or certificate."""
        assert actor.principal and actor.subject.entity
        state, ref = self._state, actor.subject.entity.ref
        if actor.power is Power.GROUPS:
            own = identity.groups if identity else state.idp_groups[ref].groups
            ways = [(Via(state.groups[group].name), group) for group in own]
            for joined in actor.principal.memberships:
                idp_group = state.idp_groups.get(joined)
                for group in idp_group.groups if idp_group else [joined]:
                    ways.append((Via(state.groups[group].name, idp_group.name if idp_group else ""), group))
            yield from sorted(ways, key=lambda way: (way[0].group, way[0].idp_group is not None, way[0].idp_group))
        elif actor.power is Power.ROOT and identity:
            yield Via(credential="unrestricted certificate" if identity.kind.legacy else "initial UI token"), ref
        elif actor.power in _CREDENTIALS:
            yield Via(credential=_CREDENTIALS[actor.power]), ref

    def _giver(self, ref: str) -> Giver:
        return self._shares.of_group(ref) if ref in self._state.groups else self._shares.of_certificate(ref)

    def _routes(self, actor: Actor, ways: list[tuple[Via, str]]) -> Iterator[tuple[Via, Share]]:
        views = partial(self._view, actor)
        return ((via, share) for via, ref in ways for share in self._shares.given(self._giver(ref), views))

    def _view(self, actor: Actor, project: Entity) -> Verdict:
        assert actor.principal
        authorizer = self._context.authorizer
        if self._context.embedded.check(actor.principal, "can_view", project):
            return ALLOWED
        engine = authorizer.generous.engine if authorizer.generous else self._context.embedded
        return UNKNOWN if engine.check(actor.possible or actor.principal, "can_view", project) else DENIED

    def _by_open_idp_groups(self, actor: Actor) -> dict[str | None, set[str]]:
        """By project, the most that the IdP groups which it may be in would give."""
        refs = actor.open_idp_groups
        if refs not in self._open:
            groups = {group for ref in refs for group in self._state.idp_groups[ref].groups}
            found: dict[str | None, set[str]] = {}
            for group in groups - self._admin_groups:
                for share in self._shares.given(self._giver(group), lambda _: ALLOWED):
                    found.setdefault(share.project, set()).update(share.can, share.maybe)
            if groups & self._admin_groups:
                found = {name: set(WORDS) for name in (None, *self._state.inventory["project"].by_name)}
            self._open[refs] = found
        return self._open[refs]

    def _doubts(self, actor: Actor, identity: Identity | None, routes: _Routes, by_idp: bool) -> Iterator[str]:
        if by_idp:
            yield "their IdP groups are not known, so they may also have what an IdP group has"
        if actor.power is Power.UNKNOWN and identity:
            yield f"lxauth does not know what an identity of type `{identity.kind.text}` holds"
        if actor.through_ca is UNKNOWN:
            yield f"they may be an administrator through the trusted CA: {ca_doubt(self._state.server)}"
        if actor.login_doubt:
            yield f"they may be unable to log in: {actor.login_doubt}"
        if any(share is _EVERYTHING for _, share in routes):
            return
        if actor.unseen_grants:
            yield "they may be in groups that are not in sight"
        if self._context.raw_grants_of(actor):
            yield "they have grants on a type that lxauth does not know"
        if any(not one.is_sure for _, share in routes for one in share.holdings):
            yield "some of their rights depend on what lxauth cannot see, or only infers"

    def _memberships(
        self, actor: Actor, identity: Identity | None, ways: list[tuple[Via, str]]
    ) -> Iterator[Membership]:
        if not identity or actor.power is not Power.GROUPS:
            return
        views = partial(self._view, actor)
        for ref, vias in grouped((ref, via) for via, ref in ways).items():
            group, giver = self._state.groups[ref], self._giver(ref)
            is_relevant = not self._only or ref in self._admin_groups or self._shares.given(giver, views)
            if not is_relevant:
                continue
            places = {project.ref for project in (*giver.touched, *filter(None, [self._only]))}
            yield Membership(
                group.name,
                self._removal(actor.subject.label, identity, group) if ref in identity.groups else "",
                tuple(via.idp_group for via in vias if via.idp_group is not None),
                len(places) > 1 or giver.is_beyond_projects,
            )

    def _removal(self, label: str, identity: Identity, group: Group) -> str:
        """One identity's name can be another's identifier, and one group's the escaped form of another's."""
        if not group.name.isprintable() and printable(group.name) in self._state.group_named:
            return ""
        if not label.isprintable() or self._context.subjects.identities(label) != [identity]:
            label = f"{identity.kind.method}/{identity.identifier}"
        return lxauth_command(["identity", "group", "remove", label, group_word(group.name)], self._context.remote)


def _rows(subject: str, routes: _Routes, by_idp: dict[str | None, set[str]]) -> list[ReviewRow]:
    rows = []
    for project, some in grouped((route[1].project, route) for route in routes).items():
        can, maybe = some[0][1].can, some[0][1].maybe
        if len(some) > 1 or by_idp:
            can = _in_order(share.can for _, share in some)
            maybe = _in_order([by_idp.get(project, ()), *(share.maybe for _, share in some)], can)
        rows.append(ReviewRow(subject, project, False, can, maybe, tuple(some)))
    return sorted(rows, key=lambda row: row.project or "")


def _in_order(sets: Iterable[Iterable[str]], without: PlainWords = ()) -> PlainWords:
    found = {word for words in sets for word in words}
    return tuple(word for word in WORDS if word in found and word not in without)

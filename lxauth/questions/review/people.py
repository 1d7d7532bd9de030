"""Builds each person of a review, by adding up the shares of their groups or certificate in each project."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from lxauth.access.actor import Actor
from lxauth.access.logins import ca_doubt
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.actions.commands import lxauth_command
from lxauth.questions.audit.site import Site
from lxauth.questions.review.answer import IDP_DOUBT, Membership, Person, PlainWords, ReviewRow, Share, Via
from lxauth.questions.review.shares import Grantor, Shares
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import Group, Identity, RightsSource
from lxauth.text.spelling import printable
from lxauth.words.phrase import group_word
from lxauth.words.plain_words import READ, WORDS, word_union

_EVERYTHING = Share(None, ((SERVER, "admin"),), (), WORDS, ())
"""What an administrator is shown to hold: every plain word, through `admin` on the server."""
_CREDENTIALS = {
    RightsSource.PROJECTS: "restricted certificate",
    RightsSource.METRICS: "metrics certificate",
    RightsSource.PROJECT_METRICS: "restricted metrics certificate",
}
_Sources = list[tuple[Via, str]]
"""The ways in which a subject has access, each with the ref of its group or certificate."""
_Routes = list[tuple[Via, Share]]
_WordsByProject = dict[str | None, PlainWords]


class PersonBuilder:
    """Builds the people of a review. With a project as its `scope`, they have only what bears on that project."""

    def __init__(self, site: Site, scope: Entity | None) -> None:
        self._context = site.context
        self._state = site.state
        self._scope = scope
        self._shares = Shares(site.context, scope)
        self._admin_groups = {ref for ref, group in site.state.groups.items() if site.is_admin(site.held_by(group))}
        self._idp_words_cache: dict[tuple[str, ...], _WordsByProject] = {}

    def person(self, actor: Actor) -> Person:
        """Return what one actor holds, without its paths: its rows, its memberships, and what is uncertain."""
        assert actor.principal and actor.subject.entity
        label = actor.subject.label
        identity = self._state.identities.get(actor.subject.entity.ref)
        sources = self._sources(actor, identity)
        routes = self._admin_routes(actor, sources)
        is_admin = bool(routes)
        idp_words: _WordsByProject = {}
        if is_admin:
            rows = [ReviewRow(label, None, administrator=True, can=WORDS, routes=tuple(routes), can_get=(READ,))]
        else:
            routes = list(self._routes(actor, sources))
            idp_words = self._words_of_possible_idp_groups(actor)
            rows = _rows(label, routes, idp_words)
        person = Person(
            label,
            name=identity.name if identity else actor.subject.entity.name,
            kind=identity.kind.text if identity else "",
            rows=(ReviewRow(label, None),),
            memberships=tuple(self._memberships(actor, identity, sources)),
            last_login=identity.last_login if identity else None,
            expires_at=identity.validity[1] if identity else None,
        )
        if actor.login_refusal:
            return person._replace(refusal=actor.login_refusal, withheld=tuple(rows))

        if not rows:
            rows = [ReviewRow(label, None, maybe=word_union(*idp_words.values()))]
        if actor.login_doubt:
            rows = list(map(_doubted, rows))
        if is_admin:
            may_be_administrator = bool(actor.login_doubt)
        else:
            may_be_administrator = actor.admin_by_ca is UNKNOWN
            if may_be_administrator or actor.power is RightsSource.UNKNOWN:
                rows = [row._replace(maybe=word_union(WORDS, without=row.can)) for row in rows]
        return person._replace(
            rows=tuple(rows),
            may_be_administrator=may_be_administrator,
            unknown=tuple(self._doubts(actor, identity, routes, may_gain_by_idp=bool(idp_words))),
        )

    def _sources(self, actor: Actor, identity: Identity | None) -> _Sources:
        """Return each way in which the actor has access: its groups, by name, or else its credential."""
        assert actor.principal and actor.subject.entity
        state, ref = self._state, actor.subject.entity.ref
        if actor.power is RightsSource.ROOT and identity:
            return [(Via(credential="unrestricted certificate" if identity.kind.legacy else "initial UI token"), ref)]
        if actor.power in _CREDENTIALS:
            return [(Via(credential=_CREDENTIALS[actor.power]), ref)]
        if actor.power is not RightsSource.GROUPS:
            return []
        own_groups = identity.groups if identity else state.idp_groups[ref].groups
        sources = [(Via(state.groups[group].name), group) for group in own_groups]
        for membership in actor.principal.memberships:
            if idp_group := state.idp_groups.get(membership):
                sources += [(Via(state.groups[group].name, idp_group.name), group) for group in idp_group.groups]
            else:  # LXD says that some IdP group leads to this group, and not which.
                sources.append((Via(state.groups[membership].name, ""), membership))
        sources.sort(key=lambda source: (source[0].group, source[0].idp_group is not None, source[0].idp_group))
        return sources

    def _admin_routes(self, actor: Actor, sources: _Sources) -> _Routes:
        """Return the routes that make the actor an administrator. There are none if it is not one."""
        routes = [
            (via, _EVERYTHING) for via, ref in sources if ref in self._admin_groups or actor.power is RightsSource.ROOT
        ]
        if actor.admin_by_ca is ALLOWED:
            routes.append((Via(credential="metrics certificate of the trusted CA"), _EVERYTHING))
        return routes

    def _routes(self, actor: Actor, sources: _Sources) -> Iterator[tuple[Via, Share]]:
        """Yield each share that one of the sources gives the actor, with the way to it."""
        can_view = partial(self._can_view, actor)
        for via, ref in sources:
            for share in self._shares.given_by(self._grantor(ref), can_view):
                yield via, share

    def _grantor(self, ref: str) -> Grantor:
        """Return the grantor for the ref of a group or a certificate."""
        if ref in self._state.groups:
            return self._shares.grantor_of_group(ref)
        return self._shares.grantor_of_certificate(ref)

    def _can_view(self, actor: Actor, project: Entity) -> Verdict:
        """Return whether the actor can view the project. It is unknown if only IdP groups or inferred rules give it."""
        assert actor.principal
        if self._context.embedded.check(actor.principal, "can_view", project):
            return ALLOWED
        with_inferred_rules = self._context.authorizer.with_inferred_rules
        engine = with_inferred_rules.engine if with_inferred_rules else self._context.embedded
        return UNKNOWN if engine.check(actor.possible or actor.principal, "can_view", project) else DENIED

    def _words_of_possible_idp_groups(self, actor: Actor) -> _WordsByProject:
        """Return, by project, the most that the IdP groups which the actor may be in would let it do."""
        refs = actor.open_idp_groups
        if refs not in self._idp_words_cache:
            groups = {group for ref in refs for group in self._state.idp_groups[ref].groups}
            words: _WordsByProject = {}
            for group in groups - self._admin_groups:
                for share in self._shares.given_by(self._grantor(group), lambda _: ALLOWED):
                    words[share.project] = word_union(words.get(share.project, ()), share.can, share.maybe)
            if groups & self._admin_groups:
                words = dict.fromkeys((None, *self._state.inventory["project"].by_name), WORDS)
            self._idp_words_cache[refs] = words
        return self._idp_words_cache[refs]

    def _doubts(self, actor: Actor, identity: Identity | None, routes: _Routes, may_gain_by_idp: bool) -> Iterator[str]:
        """Yield each reason why the actor may have more, or less, than its rows say."""
        if may_gain_by_idp:
            yield IDP_DOUBT
        if actor.power is RightsSource.UNKNOWN and identity:
            yield f"lxauth does not know what an identity of type `{identity.kind.text}` holds"
        if actor.admin_by_ca is UNKNOWN:
            yield f"they may be an administrator through the trusted CA: {ca_doubt(self._state.server)}"
        if actor.login_doubt:
            yield f"they may be unable to log in: {actor.login_doubt}"
        if any(share is _EVERYTHING for _, share in routes):
            return
        if actor.unseen_grants:
            yield "they may be in groups that lxauth cannot see"
        if self._context.raw_grants_of(actor):
            yield "they have grants on a type that lxauth does not know"
        if any(not holding.is_sure for _, share in routes for holding in share.holdings):
            yield "some of their rights depend on what lxauth cannot see, or only infers"

    def _memberships(self, actor: Actor, identity: Identity | None, sources: _Sources) -> Iterator[Membership]:
        """Yield the groups that a fine-grained identity is in, and that bear on the review's scope."""
        if not identity or actor.power is not RightsSource.GROUPS:
            return
        can_view = partial(self._can_view, actor)
        for ref, vias in grouped((ref, via) for via, ref in sources).items():
            group, grantor = self._state.groups[ref], self._grantor(ref)
            is_relevant = not self._scope or ref in self._admin_groups or self._shares.given_by(grantor, can_view)
            if not is_relevant:
                continue
            projects = {project.ref for project in grantor.projects}
            if self._scope:
                projects.add(self._scope.ref)
            yield Membership(
                group.name,
                removal=self._removal_command(actor.subject.label, identity, group) if ref in identity.groups else "",
                idp_groups=tuple(via.idp_group for via in vias if via.idp_group is not None),
                reaches_further=len(projects) > 1 or grantor.is_beyond_projects,
            )

    def _removal_command(self, label: str, identity: Identity, group: Group) -> str:
        """Return the command that takes the identity out of the group, or "" if it could hit another group.

        One identity's name can be another's identifier, and one group's the escaped form of another's.
        """
        if not group.name.isprintable() and printable(group.name) in self._state.group_named:
            return ""
        if not label.isprintable() or self._context.subjects.identities(label) != [identity]:
            label = f"{identity.kind.method}/{identity.identifier}"
        return lxauth_command(["identity", "group", "remove", label, group_word(group.name)], self._context.remote)


def _rows(subject: str, routes: _Routes, idp_words: _WordsByProject) -> list[ReviewRow]:
    """Return one row for each project that the routes reach, with the words of its shares added up."""
    rows = []
    for project, routes_there in grouped((share.project, (via, share)) for via, share in routes).items():
        if len(routes_there) == 1 and not idp_words:
            [(_, share)] = routes_there
            can, maybe = share.can, share.maybe
        else:
            can = word_union(*(share.can for _, share in routes_there))
            maybe = word_union(idp_words.get(project, ()), *(share.maybe for _, share in routes_there), without=can)
        rows.append(ReviewRow(subject, project, False, can, maybe, tuple(routes_there)))
    return sorted(rows, key=lambda row: row.project or "")


def _doubted(row: ReviewRow) -> ReviewRow:
    """Return the row for somebody who may be unable to log in, with all its words as uncertain ones."""
    maybe = word_union(row.can, row.maybe)
    return row._replace(administrator=False, can=(), maybe=maybe, can_get=(), maybe_get=row.can_get)

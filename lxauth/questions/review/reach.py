"""Adds to a review's people what their paths give: the server, the inside of an instance, or a copy of data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.access.paths.search import Search
from lxauth.access.paths.sentences import entity_words, granting_right_words, outcome_words
from lxauth.access.paths.step import Gets
from lxauth.questions.audit.site import Site
from lxauth.questions.review.answer import IDP_DOUBT, Person, ReviewRow, Takeover
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.words.plain_words import READ, word_union

_WORDS = {Gets.READ: (READ,), Gets.ENTER: (READ, "enter")}
"""The plain words for what a path into a project gets."""


class _Reach(NamedTuple):
    """What somebody's paths give in one project."""

    sure: frozenset[str] = frozenset()
    unsure: frozenset[str] = frozenset()
    sentences: tuple[str, ...] = ()

    def plus(self, gets: Gets, is_certain: bool, sentence: str) -> _Reach:
        """Return this with one more kind of path. An empty sentence is left out."""
        words = frozenset(_WORDS[gets])
        sentences = (*self.sentences, sentence) if sentence else self.sentences
        if is_certain:
            return _Reach(self.sure | words, self.unsure, sentences)
        return _Reach(self.sure, self.unsure | words, sentences)


class _Paths(NamedTuple):
    """What the paths of some people with the same rights give."""

    takeover: Takeover | None
    by_server: _Reach
    """What the takeover gives in every project."""
    by_project: dict[str, _Reach]
    """That and the other paths, for each project that has any such."""


def with_paths(site: Site, scope: Entity | None, people: Sequence[Person]) -> list[Person]:
    """Return the people with what their paths give, in the one project or in all."""
    paths_by_label: dict[str, _Paths] = {}
    for labels, _, search in site.holders:
        if not search.is_administrator:
            paths_by_label |= dict.fromkeys(labels, _paths(search, scope))
    actors = {actor.subject.label: actor for actor in site.actors}
    idp_labels = {ref: site.context.subjects.of(group).label for ref, group in site.state.idp_groups.items()}
    idp_groups_with_paths = {ref for ref, label in idp_labels.items() if _has_any(paths_by_label.get(label))}

    result = []
    for person in people:
        if paths := paths_by_label.get(person.subject):
            actor = actors[person.subject]
            person = _with_rows(person, paths, scope, is_doubted=bool(actor.login_doubt))
            if not idp_groups_with_paths.isdisjoint(actor.open_idp_groups):
                person = person._replace(unknown=tuple(dict.fromkeys((IDP_DOUBT, *person.unknown))))
        result.append(person)
    return result


def _has_any(paths: _Paths | None) -> bool:
    """Return whether there is a path to the server, or into a project."""
    return bool(paths and (paths.takeover or paths.by_project))


def _paths(search: Search, scope: Entity | None) -> _Paths:
    """Return what a subject's paths give. With a scope, nothing in it names another project."""
    takeover = _takeover(search, hides_right=scope is not None)
    by_server = _Reach()
    if detour := search.by_way_of_server(SERVER):
        sentence = outcome_words(detour.gets, detour.is_certain, detour.means, "any instance")
        by_server = by_server.plus(detour.gets, detour.is_certain, sentence)
    by_project = {}
    for project in sorted(search.projects_with_data_in_reach):
        if scope and project != scope.name:
            continue
        reach = by_server
        for kind in _kinds_of_path(search, project):
            reach = reach.plus(*kind)
        if reach is not by_server:
            by_project[project] = reach
    return _Paths(takeover, by_server, by_project)


def _takeover(search: Search, hides_right: bool) -> Takeover | None:
    """Return how the subject can take the server, if it can. The right that it uses may name another project."""
    chain = search.to_server
    if chain is None:
        return None
    right = granting_right_words(search)
    if right and hides_right:
        right = "a right on the server"
    return Takeover(outcome_words(chain.gets, chain.is_certain, chain.means), chain.is_certain, right)


def _kinds_of_path(search: Search, project: str) -> Iterator[tuple[Gets, bool, str]]:
    """Yield each kind of direct path into a project: what it gets, whether it is certain, and a sentence."""
    found = (
        ((chain.gets, chain.is_certain, chain.means), (chain, entities))
        for entities in search.classes_used_by(project)
        for chain in search.into(entities[0], by_server=False)
    )
    for (gets, is_certain, means), alike in grouped(found).items():
        chain, (first, *_) = alike[0]
        if chain.is_outright and gets is Gets.ENTER:  # The row has the word `enter` already, and says for what.
            yield gets, is_certain, ""
            continue
        others = sum(len(entities) for _, entities in alike) - 1
        what = entity_words(first, with_project=False) + (f" and {others:,} more" if others else "")
        yield gets, is_certain, outcome_words(gets, is_certain, means, what)


def _with_rows(person: Person, paths: _Paths, scope: Entity | None, is_doubted: bool) -> Person:
    """Return the person with the paths' words in their rows, and a row for each project that only a path leads into.

    A certain takeover leads into every project. That is said once in a whole review, and not in a row for each.
    """
    if not _has_any(paths):
        return person
    rows = {row.project: row for row in person.rows if row.routes}
    maybe_anywhere = () if rows else person.rows[0].maybe
    is_sure_of_server = paths.takeover is not None and paths.takeover.is_certain
    further_projects = [] if is_sure_of_server else list(paths.by_project)
    for name in [scope.name] if scope else further_projects:
        rows.setdefault(name, ReviewRow(person.subject, name, maybe=maybe_anywhere))
    for project, row in rows.items():
        reach = paths.by_project.get(project, paths.by_server) if project is not None else _Reach()
        can_get = () if is_doubted else word_union(reach.sure, without=row.can)
        maybe_get = word_union(reach.sure, reach.unsure, without=(*row.can, *can_get, *row.maybe))
        rows[project] = row._replace(can_get=can_get, maybe_get=maybe_get, paths=reach.sentences)
    ordered = sorted(rows.values(), key=lambda row: row.project or "")
    return person._replace(rows=tuple(ordered) or person.rows, takeover=paths.takeover)

"""`paths`: all that one subject can get, or everybody who can get to the server, a project, an instance or a volume."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.logins import token_note
from lxauth.access.notes import idp_remedy
from lxauth.access.paths.cuts import CutFinder, HeldGrant, Reached, grants_behind
from lxauth.access.paths.estate import DATA_TYPES, Estate, data_entity
from lxauth.access.paths.host import unknown_folders_gap
from lxauth.access.paths.search import Chain, Search, crowds
from lxauth.access.paths.sentences import step_sentence
from lxauth.access.paths.step import Gets
from lxauth.access.paths.unlisted import public_image_notes, token_path_notes, unlisted_notes
from lxauth.errors import UsageError
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import RightsSource
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.text.notes import Note, NoteKind, as_gaps, as_notes, hidden_from_lxauth
from lxauth.text.spelling import counted, quoted_list

TARGET_TYPES = ("server", "project", *DATA_TYPES)
_GAP_KEYS = ("project", "instance", "profile", "storage_volume", "instance_backup", "instance_snapshot", "config")
"""The gaps of a state that can hide a path, whoever it is about."""


class PathStep(NamedTuple):
    """One step of a path."""

    rule: str
    text: str
    grants: tuple[HeldGrant, ...]
    """The grants that give the rights which it uses."""
    doubts: tuple[str, ...]
    """What it depends on that lxauth cannot see."""


class Path(NamedTuple):
    """A chain of steps that each of the subjects can take to each of the entities."""

    subjects: tuple[str, ...]
    entities: Sequence[Entity]
    gets: Gets
    means: str
    """How it gets there, in a few words."""
    steps: tuple[PathStep, ...]
    is_outright: bool
    """Whether it is no more than the use of a right for what that is meant for."""
    is_by_server: bool
    """Whether it leads into a project by way of the host, or of becoming an administrator."""
    cut: tuple[str, ...]
    """The commands after which the subjects have no path at all to the entities. Empty if none was found."""
    cut_closes: int
    """The number of indirect paths, counted for each subject and entity, that the cut is known to close."""

    @property
    def certain(self) -> bool:
        """Whether no step depends on something that lxauth cannot see."""
        return not any(step.doubts for step in self.steps)

    @property
    def is_over_server(self) -> bool:
        """Whether it leads to the server, or on from there."""
        return self.is_by_server or self.entities[0].type == "server"

    @property
    def size(self) -> int:
        """The number of paths that it stands for: one for each subject and entity."""
        return len(self.subjects) * len(self.entities)


class Paths(NamedTuple):
    """The answer of `paths`."""

    subject: str | None
    target: Entity | None
    paths: tuple[Path, ...]
    """The paths: those to the server first, then the other indirect ones, then what is held outright."""
    administrators: tuple[str, ...]
    """The administrators, who can get everywhere and have no paths listed, unless one is the subject."""
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """What could not be checked."""


class _Found(NamedTuple):
    """The chains of some subjects with the same rights, to some entities that are alike."""

    subjects: Sequence[str]
    entities: Sequence[Entity]
    chains: Sequence[Chain]
    reached: Reached


def paths(context: Context, actor: Actor | None, asked: Target | None) -> Paths:
    """Return the paths of one subject, or else of everybody: to one target, or else to anything."""
    target = path_target(context.state, asked) if asked else None
    estate = Estate(context)
    found: list[_Found] = []
    administrators: list[str] = []
    locked_out: list[str] = []
    for member, labels in [(actor, [actor.subject.label])] if actor else crowds(context):
        if member.power is RightsSource.UNKNOWN:
            continue
        search = Search.of(estate, member)
        if search.is_administrator and not actor:
            administrators += [] if member.login_refusal else labels
        elif not member.login_refusal:
            found += _find(search, labels, target)
        elif any(_find(search, labels, target)):
            locked_out += labels

    listed = _folded(estate, found)
    notes = [*_notes(context, actor, listed, locked_out), *public_image_notes(context.state, target)]
    gaps = path_gaps(estate, actor, asked)
    subject = actor.subject.label if actor else None
    return Paths(subject, target, listed, tuple(sorted(administrators)), as_notes(notes), as_gaps(gaps))


def path_target(state: State, asked: Target) -> Entity:
    """Return the entity to seek paths to. An instance's own volume stands for the instance."""
    entity = asked.entity
    if entity.type not in DATA_TYPES:
        return entity
    holder = data_entity(state, entity)
    if holder is None:
        raise UsageError(f"lxauth knows no paths to {entity}", "name a custom volume, or an instance")
    return holder


# Finding.


def _find(search: Search, subjects: Sequence[str], target: Entity | None) -> Iterator[_Found]:
    """Yield the subjects' chains to the target, or with no target to the server and into every project."""

    def found(entities: Sequence[Entity], chains: Sequence[Chain | None]) -> Iterator[_Found]:
        """Yield the chains to these entities, unless there are none."""
        if existing := list(filter(None, chains)):
            is_outright = all(chain.is_outright for chain in existing)
            reached = Reached(search, entities[0], len(subjects) * len(entities), is_outright)
            yield _Found(subjects, entities, existing, reached)

    if target is None or target.type == "server":
        yield from found([SERVER], [search.to_server])
    if target is None and not search.is_administrator:
        projects = search.rights.estate.projects if search.to_server else search.projects_in_reach
        for project in projects:
            for entities in search.classes(project):
                yield from found(entities, search.into(entities[0]))
    elif target and target.type == "project":
        # One path by way of the server stands for all that the project holds, now or later.
        yield from found([target], [search.by_way_of_server(target)])
        if not search.is_administrator:
            for entities in search.classes_used_by(target.name, by_outcome=False):
                yield from found(entities, search.into(entities[0], by_server=False))
    elif target and target.type in DATA_TYPES:
        yield from found([target], search.into(target))


def _folded(estate: Estate, found: Sequence[_Found]) -> tuple[Path, ...]:
    """Turn the chains into paths with their cuts, and join the paths that differ only in their subjects."""
    cut_finder = CutFinder(estate, [item.reached for item in found])
    subjects_by_path: dict[Path, list[str]] = {}
    for subjects, entities, chains, reached in found:
        cuts = cut_finder.cuts_for(reached)
        commands = cut_finder.commands(cuts)
        closes = cut_finder.closed_by[cuts[0]] if len(cuts) == 1 else 0
        for chain in chains:
            path = Path(
                subjects=(),
                entities=tuple(entities),
                gets=chain.gets,
                means=chain.means,
                steps=_steps(reached, chain),
                is_outright=chain.is_outright,
                is_by_server=chain.is_by_server,
                cut=commands,
                cut_closes=closes,
            )
            subjects_by_path.setdefault(path, []).extend(subjects)
    folded = (path._replace(subjects=tuple(sorted(subjects))) for path, subjects in subjects_by_path.items())
    return tuple(sorted(folded, key=_order))


def _steps(reached: Reached, chain: Chain) -> tuple[PathStep, ...]:
    """Return a chain's steps in sentences, each with the grants behind it."""
    rights = reached.search.rights
    return tuple(
        PathStep(taken.rule, step_sentence(taken, reached.entity), tuple(grants_behind(rights, taken)), taken.doubts)
        for taken in chain.steps
    )


def _order(path: Path) -> tuple[object, ...]:
    """Return a key that sorts the gravest paths first, and those of one kind by their subjects and entities."""
    entity = path.entities[0]
    gravity = (not path.is_over_server, path.is_outright, not path.certain)
    return gravity, path.subjects, entity.project, entity.type, entity.key


# What to say beside the paths.


def _notes(context: Context, actor: Actor | None, listed: Sequence[Path], locked_out: list[str]) -> Iterator[str]:
    """Yield the notes on the subject, on those who cannot log in, and on the unix socket."""
    state = context.state
    yield token_note(state, {subject for path in listed for subject in path.subjects})
    if actor:
        yield from actor.notes
        return
    if locked_out:
        yield Note(f"{quoted_list(sorted(locked_out))} would have a path but cannot log in", NoteKind.LOGIN)
    yield "anyone who can use the unix socket (root and the `lxd` group) can get everywhere"


def path_gaps(estate: Estate, actor: Actor | None, asked: Target | None) -> Iterator[str]:
    """Yield each thing that lxauth could not check and that may hide a path, and the ways in that are nobody's."""
    context, state = estate.context, estate.state
    if actor and Search.of(estate, actor).is_administrator:
        return
    if asked and asked.unseen:
        yield f"lxauth cannot see {asked.entity}, if it exists: {asked.unseen}"
    for gap in (*map(state.gaps.get, _GAP_KEYS), unknown_folders_gap(state)):
        if gap:
            yield gap.prefixed("paths may be missing")
    if any(state.settings(name) is None for name in estate.projects):
        yield hidden_from_lxauth("projects' settings", "server can_view_projects").prefixed("paths may be missing")
    actors = [actor] if actor else [member for member, _ in crowds(context)]
    if any(member.possible for member in actors):
        text = "LXD does not say who is in which IdP group, so what one gives is listed only for the IdP group itself"
        yield Note(f"{text}; for one person, {idp_remedy(state)}", NoteKind.IDP_GROUPS)
    if any(map(context.raw_grants_of, actors)):
        yield Note("grants on types that lxauth does not know may open more paths", NoteKind.INFERRED)
    if unjudged := sum(member.power is RightsSource.UNKNOWN for member in actors):
        yield Note(f"lxauth cannot tell what {counted(unjudged, 'identity')} may hold", NoteKind.INFERRED)
    if actor:
        yield from [f"more grants may be out of sight: {actor.unseen_grants}"] if actor.unseen_grants else []
        return
    for gap in (*state.access_gaps, state.gaps.get("trust_token")):
        if gap:
            yield gap.prefixed("others may have a path too")
    if state.server.trusts_ca:
        text = f"{TRUST_SETTING} is on: any certificate that the server's CA signed is an administrator"
        yield Note(text, NoteKind.LOGIN)
    project = asked.entity.owner if asked else None
    yield from unlisted_notes(state, project.name if project else "")
    yield from token_path_notes(context, path_target(state, asked) if asked else SERVER)
    if state.server.settings is None:
        yield hidden_from_lxauth("the server's settings", "server can_edit").prefixed("others may have a path too")

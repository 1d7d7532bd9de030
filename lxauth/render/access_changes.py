"""Shows people who gains what, or who loses what: in plain words, or as entitlements.

Each function takes gains or losses, never a mix. Subjects that would get the same text share one entry.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from lxauth.access.batches import EntityBatch
from lxauth.access.comparison import AccessChange
from lxauth.access.groups import projects_of
from lxauth.model.model import Model
from lxauth.render.folding import folded_entitlements, folded_names
from lxauth.render.plain_access import is_only_role_names, plain_phrases
from lxauth.render.terminal import Line
from lxauth.render.wrapping import display_width, narrowed, wrapped
from lxauth.state.changes import Change, CreateIdentity
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import RESTRICTED
from lxauth.state.state import State
from lxauth.text.spelling import counted, printable

_MOST_ENTRIES = 25
_MOST_SUBJECTS = 5
_MOST_PHRASES = 12
_MOST_PROJECTS = 3
_WIDEST_SUBJECTS = 30
_RIGHTS_ON_OWN = {"identity": {"can_view", "can_delete"}, "certificate": {"can_view"}, "group": {"can_view"}}
"""What LXD gives every caller on its own identity, certificate and groups, without a grant."""

_Entry = tuple[str, list[str]]
"""The names of some subjects, and the phrases that say what each of them gains or loses."""


def changes_that_matter(access: Sequence[AccessChange], model: Model, changes: Sequence[Change]) -> list[AccessChange]:
    """Return the gains or losses without those that change nobody's access.

    Those are a role whose rights are held anyway, what every caller has on its own identity or certificate, and a new
    identity's view of the groups that `changes` create it in.
    """
    own_groups = {
        f"{change.kind.method}/{change.name}": change.groups for change in changes if isinstance(change, CreateIdentity)
    }
    kept = []
    for change in access:
        batch = change.batch
        if is_only_role_names(model, batch):
            continue
        rights_on_own = _RIGHTS_ON_OWN.get(batch.entities[0].type)
        if rights_on_own is None or not rights_on_own.issuperset(batch.entitlements):
            kept.append(change)
            continue
        groups = own_groups.get(change.subject, ())
        entities = [entity for entity in batch.entities if not _is_own(entity, change.subject, groups)]
        if len(entities) == len(batch.entities):
            kept.append(change)
        elif entities:
            kept.append(change._replace(batch=batch._replace(entities=entities, whole=False)))
    return kept


def without_rights_of_certificates(gains: Sequence[AccessChange], before: State, model: Model) -> list[AccessChange]:
    """Return the gains without a migrated certificate's rights over what is in the projects it was restricted to.

    It could already do everything there. Only the entitlements that stand for that are new.
    """
    projects_by_subject = {
        before.label(identity): set(projects_of(before, identity))
        for identity in before.identities.values()
        if identity.kind == RESTRICTED
    }
    kept = []
    for change in gains:
        batch = change.batch
        own_projects = projects_by_subject.get(change.subject)
        if own_projects is None or not own_projects.issuperset(batch.entities):
            kept.append(change)
        elif names := tuple(name for name in batch.entitlements if not _reaches_into_project(model, name)):
            kept.append(change._replace(batch=batch._replace(entitlements=names)))
    return kept


def _reaches_into_project(model: Model, entitlement: str) -> bool:
    """Return whether an entitlement on a project gives anything on the entities in it."""
    return any(type != "project" for type, _ in model.implied("project", entitlement))


def _is_own(entity: Entity, subject: str, own_groups: Sequence[str]) -> bool:
    """Return whether the entity is the subject's own identity, its own certificate, or one of `own_groups`."""
    if entity.type == "group":
        return entity.name in own_groups
    if entity.type == "certificate":
        return f"tls/{entity.name}" == subject
    return entity.name == subject


def plain_lines(access: Sequence[AccessChange], model: Model, width: int | None, is_folded: bool) -> Iterator[Line]:
    """Yield the gains or losses in two columns: the subjects, and their access in plain words.

    `is_folded` says that they leave out what a right on the server implies below it.
    """
    entries = list(_entries(access, partial(plain_phrases, model, access[0].is_gain, is_folded=is_folded)))
    subject_widths = [display_width(subjects) for subjects, _ in entries]
    indent = max((size for size in subject_widths if size <= _WIDEST_SUBJECTS), default=0) + 4
    for subjects, phrases in entries:
        if display_width(subjects) <= _WIDEST_SUBJECTS:
            left_column = f"  {subjects}"
        else:
            left_column = ""
            for line in wrapped(subjects, narrowed(width, 2)):
                yield f"  {line}"
        if not phrases:
            continue
        for line in wrapped("; ".join(phrases), narrowed(width, indent)):
            yield left_column + " " * (indent - display_width(left_column)) + line
            left_column = ""


def entitlement_lines(access: Sequence[AccessChange], width: int | None) -> Iterator[Line]:
    """Yield the gains or losses as blocks: the subjects, and below them their entitlements after `+` or `-`."""
    sign = ("    + ", "green") if access[0].is_gain else ("    - ", "red")
    for subjects, phrases in _entries(access, _entitlement_phrases):
        for line in wrapped(subjects, narrowed(width, 2)):
            yield f"  {line}"
        for phrase in phrases:
            first_line, *later_lines = wrapped(phrase, narrowed(width, 6))
            yield [sign, (first_line, "")]
            for line in later_lines:
                yield f"      {line}"


def _entries(
    access: Sequence[AccessChange], describe: Callable[[list[EntityBatch]], Iterable[str]]
) -> Iterator[_Entry]:
    """Yield one entry for all the subjects that `describe` gives the same phrases.

    Long lists of subjects, of phrases and of entries are cut, and end with a count of what is left out.
    """
    batches_by_subject = grouped((change.subject, change.batch) for change in access)
    subjects_by_phrases: dict[tuple[str, ...], list[str]] = {}
    phrases_by_batches: dict[tuple[int, ...], tuple[str, ...]] = {}
    for subject, batches in batches_by_subject.items():
        key = tuple(map(id, batches))  # A crowd that gains the same shares its batches, which are slow to compare.
        if key not in phrases_by_batches:
            phrases_by_batches[key] = tuple(describe(batches))
        phrases = phrases_by_batches[key]
        if phrases not in subjects_by_phrases and len(subjects_by_phrases) == _MOST_ENTRIES:
            break
        subjects_by_phrases.setdefault(phrases, []).append(printable(subject))

    for phrases, subjects in subjects_by_phrases.items():
        names = ", ".join(subjects[:_MOST_SUBJECTS])
        if len(subjects) > _MOST_SUBJECTS:
            names += f" and {len(subjects) - _MOST_SUBJECTS:,} more"
        shown_phrases = list(phrases[:_MOST_PHRASES])
        if len(phrases) > _MOST_PHRASES:
            shown_phrases.append(f"and {len(phrases) - _MOST_PHRASES:,} more; `-f csv` has every right")
        yield names, shown_phrases

    described = sum(len(subjects) for subjects in subjects_by_phrases.values())
    if left_out := len(batches_by_subject) - described:
        yield f"and {counted(left_out, 'more subject')}; `-f csv` has every right", []


def _entitlement_phrases(batches: list[EntityBatch]) -> Iterator[str]:
    """Yield `ENTITLEMENTS on ENTITIES` for each batch, from the server down. The same in many projects is counted."""
    similar: dict[tuple[int, str, tuple[str, ...]], list[EntityBatch]] = {}
    for batch in batches:
        first = batch.entities[0]
        depth = len(first.lineage)
        similar.setdefault((depth, first.type, batch.entitlements), []).append(batch)
    for (_, type, entitlements), similar_batches in sorted(similar.items(), key=lambda item: item[0]):
        entitlements_text = folded_entitlements(entitlements, 6)
        if len(similar_batches) <= _MOST_PROJECTS:
            for batch in similar_batches:
                yield f"{entitlements_text} on {_entities_text(batch)}"
            continue
        entities = counted(sum(len(batch.entities) for batch in similar_batches), type)
        if all(batch.whole for batch in similar_batches):
            entities = f"all {entities}"
        yield f"{entitlements_text} on {entities} in {counted(len(similar_batches), 'project')}"


def _entities_text(batch: EntityBatch) -> str:
    """Name a batch's one entity, or count its entities and name a few. Add the project that borrows them, if any."""
    first = batch.entities[0]
    through = f", through project {batch.through}" if batch.through else ""
    if len(batch.entities) == 1:
        return printable(f"{first}{through}")
    names = folded_names(batch, 4)
    if len(names) == 1:  # They were folded to `all 9 instances`.
        return printable(names[0] + through)
    where = f" in `{first.project}`" if first.project else ""
    return printable(f"{counted(len(batch.entities), first.type)}{where} ({', '.join(names)}){through}")

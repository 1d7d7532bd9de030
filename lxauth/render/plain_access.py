"""Says one subject's gains, or its losses, in plain words such as `see and enter the instances of project web`.

The phrases go from the server down. What a wider right implies gets no phrase of its own.
An entitlement that starts with `can_` is called a right here, and any other is a role.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

from lxauth.access.batches import EntityBatch
from lxauth.access.grants import entitlements_of_role
from lxauth.model.descriptions import describe, noun
from lxauth.model.model import Model, Pair
from lxauth.render.folding import folded_entitlements, short_name
from lxauth.state.inventory import grouped
from lxauth.text.spelling import and_joined, counted, lower_first, plural, printable
from lxauth.words.plain_words import CREATE, plain_word, plain_words

_MOST_NAMES = 3
_MOST_TYPES = 4
_MOST_ENTITLEMENTS = 2
_PROJECT = "{}"
"""Stands for the project in a phrase, until it is known which projects share that phrase."""
_NOT_SERVER_WIDE = {"can_view_metrics": "Read metrics"}
"""Server entitlements that need not cover every project, with their descriptions.

A restricted certificate holds this one for its own projects only, so the projects get phrases of their own."""
_FOR_NEW_PROJECTS = {
    "can_view_projects": "See any new project",
    "can_edit_projects": "Change any new project",
    "can_delete_projects": "Delete any new project",
}
"""What the server's rights over all projects add, once each of today's projects has a phrase of its own."""


def plain_phrases(model: Model, is_gain: bool, batches: Sequence[EntityBatch], is_folded: bool = True) -> list[str]:
    """Return phrases that say in plain words what one subject gains, or loses. There is always at least one.

    `is_folded` says that the batches may leave out what a right on the server implies below it.
    """
    if any(_has_server_admin(batch) for batch in batches):
        return ["becomes a full administrator" if is_gain else "is no longer a full administrator"]
    with_rights = [batch for batch in batches if not is_only_role_names(model, batch)]
    # A member's view of its group is not worth a phrase beside others.
    notable = [batch for batch in with_rights if not _is_view_of_group(batch)]
    phrases = list(_phrases(model, notable or with_rights, is_loss=not is_gain, is_folded=is_folded))
    return phrases or ["a role, with no change in what they can do"]


def is_only_role_names(model: Model, batch: EntityBatch) -> bool:
    """Return whether the batch has only roles, and none of the rights that they give, so that no access changes.

    Server `admin` always counts as access. So does a role of which lxauth does not know what it gives, or on what.
    """
    if _has_server_admin(batch) or batch.entities[0].is_raw:
        return False
    if any(name.startswith("can_") for name in batch.entitlements):
        return False
    type = batch.entities[0].type
    return all(entitlements_of_role(model, type, role) for role in batch.entitlements)


def _has_server_admin(batch: EntityBatch) -> bool:
    """Return whether the batch has `admin` on the server."""
    return batch.entities[0].type == "server" and "admin" in batch.entitlements


def _is_view_of_group(batch: EntityBatch) -> bool:
    """Return whether the batch has nothing but `can_view` on groups."""
    return batch.entities[0].type == "group" and batch.entitlements == ("can_view",)


def _phrases(model: Model, batches: Sequence[EntityBatch], is_loss: bool, is_folded: bool) -> Iterator[str]:
    """Yield the phrases for the server, then for projects, then for the other entities that those do not cover."""
    server_phrases, covered_everywhere = _server_phrases(model, batches, is_loss, is_folded)
    yield from server_phrases
    project_phrases, covered_by_project = _project_phrases(model, batches, is_loss, covered_everywhere)
    yield from project_phrases
    for batch in batches:
        first = batch.entities[0]
        if first.type in ("server", "project"):
            continue
        covered = covered_by_project.get(batch.through or first.project, covered_everywhere)
        if names := [name for name in batch.entitlements if (first.type, name) not in covered]:
            is_partly_kept = is_loss and _has_unchanged_part(model, first.type, names, batch.entitlements)
            yield _entity_phrase(model, batch, names, is_partly_kept)


def _server_phrases(
    model: Model, batches: Sequence[EntityBatch], is_loss: bool, is_folded: bool
) -> tuple[list[str], set[Pair]]:
    """Return a phrase for each of the widest entitlements on the server, and all that those imply in every project."""
    changed: list[str] = []
    for batch in batches:
        if batch.entities[0].type == "server":
            changed += batch.entitlements
    changed_rights = {("server", name) for name in changed if name.startswith("can_")}
    # A role is worth a phrase only if one of its rights changes too.
    effective = [name for name in changed if not changed_rights.isdisjoint(model.implied("server", name))]
    # Where some of the access is kept, what is lost is spelt out: the rights of a role, and the projects of a right.
    descriptions = _NOT_SERVER_WIDE
    if is_loss and not is_folded and _spares_some_projects(batches):
        descriptions = _NOT_SERVER_WIDE | _FOR_NEW_PROJECTS
    if is_loss:
        effective = [name for name in effective if not _is_partly_kept(model, name, changed, descriptions)]
    widest = _widest(model, "server", effective)
    phrases = [lower_first(descriptions.get(name) or describe("server", name)) for name in widest]
    server_wide = [name for name in widest if name not in descriptions]
    return phrases, _implied(model, "server", server_wide)


def _spares_some_projects(batches: Sequence[EntityBatch]) -> bool:
    """Return whether the batches show that some projects lose less than others, apart from the project's own view."""
    on_projects = [batch for batch in batches if batch.entities[0].type == "project"]
    if len(on_projects) == 1:
        return not on_projects[0].whole
    return len({frozenset(batch.entitlements) - {"can_view"} for batch in on_projects}) > 1


def _is_partly_kept(model: Model, name: str, lost: Collection[str], spelt_out: Collection[str]) -> bool:
    """Return whether a lost server entitlement is a role of which the subject keeps some rights, or some projects."""
    if name.startswith("can_"):
        return False
    rights = entitlements_of_role(model, "server", name)
    keeps_projects = any(right in _FOR_NEW_PROJECTS and right in spelt_out for right in rights)
    return keeps_projects or any(right not in lost for right in rights)


def _project_phrases(
    model: Model, batches: Sequence[EntityBatch], is_loss: bool, covered_everywhere: set[Pair]
) -> tuple[list[str], dict[str, set[Pair]]]:
    """Return the phrases for entitlements on projects, and for each project, all that the phrases so far imply in it.

    Projects that get the same phrase share it.
    """
    batches_by_project = grouped((batch.through or batch.entities[0].project, batch) for batch in batches)
    covered_by_project: dict[str, set[Pair]] = {}
    projects_by_phrase: dict[str, list[str]] = {}
    for batch in batches:
        if batch.entities[0].type != "project":
            continue
        names = [name for name in batch.entitlements if ("project", name) not in covered_everywhere]
        covered = covered_everywhere | _implied(model, "project", names)
        keeps_part_of_role = is_loss and _has_unchanged_part(model, "project", names, batch.entitlements)
        for project in batch.entities:
            covered_by_project[project.name] = covered
            contents = batches_by_project.get(project.name, ())
            changed_inside = {(inner.entities[0].type, name) for inner in contents for name in inner.entitlements}
            keeps_some_entities = is_loss and not all(inner.whole for inner in contents)
            is_partly_kept = keeps_part_of_role or keeps_some_entities
            for phrase in _phrases_for_project(model, names, changed_inside, is_partly_kept):
                projects_by_phrase.setdefault(phrase, []).append(project.name)
    phrases = [
        phrase.replace(_PROJECT, _named_or_counted("project", projects))
        for phrase, projects in projects_by_phrase.items()
    ]
    return phrases, covered_by_project


def _phrases_for_project(
    model: Model, names: Sequence[str], changed_inside: Collection[Pair], is_partly_kept: bool
) -> Iterator[str]:
    """Yield the phrases for entitlements on one project, with `{}` in place of the project.

    `changed_inside` has the entitlements that change on the entities that the project holds today.
    """
    rights = [name for name in names if name.startswith("can_")]
    create_rights = [name for name in rights if name.startswith(CREATE)]
    rights_inside = _rights_inside_by_type(model, rights, changed_inside)

    words_on_project = plain_words(("project", name) for name in rights if name not in create_rights)
    goes_without_saying = words_on_project == ("see",) and bool(rights_inside)
    if words_on_project and not goes_without_saying:
        yield f"{and_joined(words_on_project)} {_PROJECT}"

    some_of = "some of " if is_partly_kept else ""
    if len(rights_inside) > _MOST_TYPES:
        all_pairs = [pair for pairs in rights_inside.values() for pair in pairs]
        all_pairs += [("project", name) for name in create_rights]
        yield f"{and_joined(plain_words(all_pairs))} {some_of}what is in {_PROJECT}"
        return

    nouns_by_words = grouped((plain_words(pairs), plural(noun(type))) for type, pairs in rights_inside.items())
    changeable: set[str] = set()
    for words, nouns in nouns_by_words.items():
        yield f"{and_joined(words)} {some_of}the {and_joined(nouns)} of {_PROJECT}"
        if "change" in words:
            changeable.update(nouns)

    creatable = [noun(name.removeprefix(CREATE)) for name in create_rights]
    if only_creatable := [kind for kind in creatable if kind not in changeable]:
        yield f"change what is in {_PROJECT} by creating {and_joined(only_creatable)}"

    # What no plain word covers is given by its own name.
    wordless = [name for name in rights if not plain_word("project", name) and len(model.implied("project", name)) == 1]
    if wordless:
        yield f"{folded_entitlements(wordless)} on {_PROJECT}"
    elif names and not (words_on_project or rights_inside or create_rights):
        yield f"{folded_entitlements(names)} on {_PROJECT}"


def _rights_inside_by_type(
    model: Model, project_rights: Sequence[str], changed_inside: Collection[Pair]
) -> dict[str, list[Pair]]:
    """Return, by entity type, what rights on a project imply inside it, keeping those whose plain word changes."""
    implied = [pair for pair in sorted(_implied(model, "project", project_rights)) if pair[0] != "project"]
    with_words = [(type, name) for type, name in implied if plain_word(type, name) and model.grantable(type)]
    # The subject may hold a word by another route, which only the entities show.
    changed_words = plain_words(changed_inside) or plain_words(with_words)
    return grouped((type, (type, name)) for type, name in with_words if plain_word(type, name) in changed_words)


def _entity_phrase(model: Model, batch: EntityBatch, names: Sequence[str], is_partly_kept: bool) -> str:
    """Return the phrase for some entitlements on a batch's entities, such as `see and run instance c1 in project web`.

    Entitlements that have no plain word are given by name.
    """
    type = batch.entities[0].type
    entities = _entities_text(batch)
    words = plain_words((type, name) for name in names)
    if not words:
        return f"{printable(folded_entitlements(names))} on {entities}"
    phrase = f"{and_joined(words)} {entities}"
    if is_partly_kept:
        rights = [name for name in names if name.startswith("can_")]
        rights_of_words = (name for name in model.grantable(type) if plain_word(type, name) in words)
        if all(name in rights for name in rights_of_words) and all(plain_word(type, name) for name in rights):
            return phrase
        return f"{phrase} (only {', '.join(rights)})"
    # One right may be only a part of its word, as snapshots are of "run".
    exact_names = [name for name in _widest(model, type, names) if name != "can_view"]
    if 0 < len(exact_names) <= _MOST_ENTITLEMENTS:
        return f"{phrase} ({', '.join(exact_names)})"
    return phrase


def _entities_text(batch: EntityBatch) -> str:
    """Name a batch's entities, or count them if they are many, and add the project that has or borrows them."""
    first = batch.entities[0]
    if len(batch.entities) <= _MOST_NAMES:
        text = _named_or_counted(noun(first.type), [short_name(entity) for entity in batch.entities])
    else:
        text = counted(len(batch.entities), noun(first.type))
    if batch.through:
        return f"{text} through project {printable(batch.through)}"
    if first.project:
        return f"{text} in project {printable(first.project)}"
    return text


def _named_or_counted(kind: str, names: Sequence[str]) -> str:
    """Return a few names after their noun, as in `projects lab and web`, or a count of many, as in `7 projects`."""
    if len(names) > _MOST_NAMES:
        return counted(len(names), kind)
    label = kind if len(names) == 1 else plural(kind)
    return printable(f"{label} {and_joined(sorted(names))}")


def _has_unchanged_part(model: Model, type: str, names: Iterable[str], changed: Collection[str]) -> bool:
    """Return whether a role among the names gives a right that is not in `changed`.

    That is so when a role is replaced by the part of it that was used.
    """
    roles = (name for name in names if not name.startswith("can_"))
    return any(right not in changed for role in roles for right in entitlements_of_role(model, type, role))


def _implied(model: Model, type: str, names: Iterable[str]) -> set[Pair]:
    """Return every (entity type, entitlement) that these entitlements on a type give, themselves included."""
    return {pair for name in names for pair in model.implied(type, name)}


def _widest(model: Model, type: str, names: Sequence[str]) -> list[str]:
    """Return the entitlements among the names that none of the others implies."""
    implied = {pair for name in names for pair in model.implied(type, name) if pair != (type, name)}
    return [name for name in names if (type, name) not in implied]

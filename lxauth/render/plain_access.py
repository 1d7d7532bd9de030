"""One subject's gains, or losses, in plain words. What a wider right implies gets no phrase of its own."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

from lxauth.access.batches import EntityBatch
from lxauth.access.grants import parts_of
from lxauth.model.descriptions import describe, noun
from lxauth.model.model import Model, Pair
from lxauth.render.folding import folded_entitlements, short_name
from lxauth.state.inventory import grouped
from lxauth.text.spelling import and_joined, counted, lowered, plural, printable
from lxauth.words.plain_words import CREATE, plain_word, plain_words

_MOST_NAMES = 3
_MOST_TYPES = 4
_MOST_ENTITLEMENTS = 2
_PROJECT = "{}"
_ON_SERVER = {"can_view_metrics": "Read metrics"}
"""A restricted certificate holds this for its own projects only, so the projects get phrases of their own."""


def plain_phrases(model: Model, is_gain: bool, batches: Sequence[EntityBatch]) -> list[str]:
    if any(one.entities[0].type == "server" and "admin" in one.entitlements for one in batches):
        return ["becomes a full administrator" if is_gain else "is no longer a full administrator"]
    real = [one for one in batches if any(name.startswith("can_") for name in one.entitlements)]
    # A member's view of its group is not worth a phrase beside others.
    main = [one for one in real if (one.entities[0].type, one.entitlements) != ("group", ("can_view",))]
    return list(_phrases(model, main or real, is_gain)) or ["only the names of roles, whose rights are held anyway"]


def _phrases(model: Model, batches: Sequence[EntityBatch], is_gain: bool) -> Iterator[str]:
    on_server = [name for one in batches if one.entities[0].type == "server" for name in one.entitlements]
    parts = {("server", name) for name in on_server if name.startswith("can_")}
    widest = _widest(
        model, "server", [name for name in on_server if not parts.isdisjoint(model.implied("server", name))]
    )
    for name in widest:
        part = "part of the right to " if not is_gain and _is_split(model, "server", [name], on_server) else ""
        yield part + lowered(_ON_SERVER.get(name) or describe("server", name))
    everywhere = _implied(model, "server", (name for name in widest if name not in _ON_SERVER))
    inside = grouped((one.through or one.entities[0].project, one) for one in batches)
    covered: dict[str, set[Pair]] = {}
    projects_of: dict[str, list[str]] = {}
    for batch in (one for one in batches if one.entities[0].type == "project"):
        names = [name for name in batch.entitlements if ("project", name) not in everywhere]
        implied = everywhere | _implied(model, "project", names)
        is_split = not is_gain and _is_split(model, "project", names, batch.entitlements)
        for project in (one.name for one in batch.entities):
            covered[project] = implied
            differing = {(one.entities[0].type, x) for one in inside.get(project, ()) for x in one.entitlements}
            is_partly_kept = is_split or (not is_gain and not all(one.whole for one in inside.get(project, ())))
            for phrase in _in_project(model, names, differing, "some of " if is_partly_kept else ""):
                projects_of.setdefault(phrase, []).append(project)
    yield from (phrase.replace(_PROJECT, _named("project", names)) for phrase, names in projects_of.items())
    for batch in batches:
        first = batch.entities[0]
        hidden = covered.get(batch.through or first.project, everywhere)
        names = [name for name in batch.entitlements if (first.type, name) not in hidden]
        if names and first.type not in ("server", "project"):
            is_split = not is_gain and _is_split(model, first.type, names, batch.entitlements)
            yield _on_entities(model, batch, names, is_split)


def _is_split(model: Model, type: str, names: Iterable[str], differing: Collection[str]) -> bool:
    """Whether a role among the names has a part that does not differ, as when it shrinks to what was used of it."""
    roles = (name for name in names if not name.startswith("can_"))
    return any(part not in differing for role in roles for part in parts_of(model, type, role))


def _implied(model: Model, type: str, names: Iterable[str]) -> set[Pair]:
    return {pair for name in names for pair in model.implied(type, name)}


def _widest(model: Model, type: str, names: Sequence[str]) -> list[str]:
    implied = {pair for name in names for pair in model.implied(type, name) if pair != (type, name)}
    return [name for name in names if (type, name) not in implied]


def _in_project(model: Model, names: Sequence[str], differing: Collection[Pair], part: str) -> Iterator[str]:
    """`names` are on the project, and `differing` on what it holds today."""
    parts = [name for name in names if name.startswith("can_")]
    implied = (pair for pair in sorted(_implied(model, "project", parts)) if pair[0] != "project")
    worded = [pair for pair in implied if plain_word(*pair) and model.grantable(pair[0])]
    creating = [name for name in parts if name.startswith(CREATE)]
    # The subject may hold a word by another route, which only the entities show.
    shown = plain_words(differing) or plain_words(worded)
    by_type = grouped((pair[0], pair) for pair in worded if plain_word(*pair) in shown)
    own = plain_words(("project", name) for name in parts if name not in creating)
    if own and (own != ("see",) or not by_type):
        yield f"{and_joined(own)} {_PROJECT}"
    if len(by_type) > _MOST_TYPES:
        pairs = [*(pair for some in by_type.values() for pair in some), *(("project", name) for name in creating)]
        yield f"{and_joined(plain_words(pairs))} {part}what is in {_PROJECT}"
        return
    kinds = grouped((plain_words(pairs), plural(noun(type))) for type, pairs in by_type.items())
    yield from (f"{and_joined(words)} {part}the {and_joined(some)} of {_PROJECT}" for words, some in kinds.items())
    changed = {kind for words, some in kinds.items() if "change" in words for kind in some}
    if created := [kind for name in creating if (kind := noun(name.removeprefix(CREATE))) not in changed]:
        yield f"change what is in {_PROJECT} by creating {and_joined(created)}"
    others = [x for x in parts if not plain_word("project", x) and len(model.implied("project", x)) == 1]
    if others or (names and not (own or by_type or creating)):
        yield f"{folded_entitlements(others or names)} on {_PROJECT}"


def _on_entities(model: Model, batch: EntityBatch, names: Sequence[str], is_partly_kept: bool) -> str:
    first, project = batch.entities[0], batch.through or batch.entities[0].project
    is_few = len(batch.entities) <= _MOST_NAMES
    kind = noun(first.type)
    what = _named(kind, list(map(short_name, batch.entities))) if is_few else counted(len(batch.entities), kind)
    what += printable(f" {'through' if batch.through else 'in'} project {project}") if project else ""
    if not (words := plain_words((first.type, name) for name in names)):
        return f"{printable(folded_entitlements(names))} on {what}"
    if is_partly_kept:
        return f"part of the right to {and_joined(words)} {what}"
    # One right may be only a part of its word, as snapshots are of "run".
    exact = [name for name in _widest(model, first.type, names) if name != "can_view"]
    return f"{and_joined(words)} {what}" + (f" ({', '.join(exact)})" if 0 < len(exact) <= _MOST_ENTITLEMENTS else "")


def _named(kind: str, names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        return counted(len(names), kind)
    return printable(f"{kind if len(names) == 1 else plural(kind)} {and_joined(sorted(names))}")

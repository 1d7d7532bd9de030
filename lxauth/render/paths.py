"""Shows the answer of `paths`: each path in sentences, with the change that closes it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lxauth.access.paths.sentences import entity_words, noun_for, outcome_words
from lxauth.questions.tree.branch import Branch
from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.render.wrapping import narrowed, wrapped
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.text.records import Record
from lxauth.text.spelling import and_joined, counted, plural, printable

if TYPE_CHECKING:
    from lxauth.access.paths.cuts import HeldGrant
    from lxauth.questions.paths import Path, Paths, PathStep

_MOST_NAMED = 4
_MOST_GRANTS = 2
_MOST_SHOWN = 40
Family = Sequence["Path"]
"""Paths that read alike. Each of their subjects has one to each of their entities, perhaps by another grant."""


def paths_view(answer: Paths) -> View:
    """Return the view of `paths`. JSON and CSV have a path for each subject and entity, and the others fold."""
    return View(
        data=lambda: _records(answer),
        header=("SUBJECT", "GETS", "ENTITY", "CERTAIN", "STEPS", "CUT"),
        rows=lambda: _rows(answer),
        lines=lambda output: _lines(output, answer),
        tree=lambda: _tree(answer),
    )


def _records(answer: Paths) -> Iterator[Record]:
    """Yield each path as JSON, once for each of its subjects and entities."""
    for path in answer.paths:
        shared = {
            "gets": str(path.gets),
            "certain": path.certain,
            "outright": path.is_outright,
            "steps": list(map(_step_record, path.steps)),
            "cut": list(path.cut),
        }
        for entity in map(entity_record, path.entities):
            for subject in path.subjects:
                yield {"subject": subject, "entity": entity, **shared}


def _step_record(step: PathStep) -> Record:
    """Return a step as JSON."""
    grants = [
        {
            "group": grant.holder.name if grant.entitlement else None,
            "entitlement": grant.entitlement or None,
            "entity": entity_record(grant.entity),
            "text": _grant_text(grant),
        }
        for grant in step.grants
    ]
    return {"rule": step.rule, "text": step.text, "grants": grants, "doubts": list(step.doubts)}


def _rows(answer: Paths) -> Iterator[list[str]]:
    """Yield a CSV row for each path, subject and entity."""
    for path in answer.paths:
        steps = ". ".join(step.text for step in path.steps)
        for entity in path.entities:
            for subject in path.subjects:
                yield [subject, path.gets, str(entity), str(path.certain).lower(), steps, " && ".join(path.cut)]


# For people.


def _families(answer: Paths) -> list[Family]:
    """Join the paths that read alike. In a subject's own answer, the path to the server stands for all beyond it."""
    is_blast_radius = answer.target is None
    shown = (path for path in answer.paths if not (is_blast_radius and path.is_by_server))
    of_same_subjects = grouped(((path.subjects, _likeness(path)), path) for path in shown)
    families: dict[object, list[Path]] = {}
    for (_, likeness), paths in of_same_subjects.items():
        refs = frozenset(entity.ref for path in paths for entity in path.entities)
        families.setdefault((likeness, refs), []).extend(paths)
    return list(families.values())


def _likeness(path: Path) -> object:
    """Return what the paths of one family have in common. The cut of what is held outright is not shown."""
    texts = tuple((step.text, step.doubts) for step in path.steps)
    return path.gets, path.entities[0].type, texts, () if path.is_outright else path.cut


def _subjects_words(family: Family) -> str:
    """Return a family's subjects as a list in words."""
    return _some_of(sorted({subject for path in family for subject in path.subjects}))


def _outcome(family: Family) -> str:
    """Return what a family's subjects can do, such as `can read instance db in project web, from a copy`."""
    path = family[0]
    entities = {entity.ref: entity for member in family for entity in member.entities}
    return outcome_words(path.gets, path.certain, path.means, _entities_words(list(entities.values())))


def _steps_with_grants(family: Family) -> Iterator[tuple[PathStep, list[str]]]:
    """Yield each step of a family, with the first few of its grants that no earlier step has, in words."""
    shown: set[HeldGrant] = set()
    for same_steps in zip(*(path.steps for path in family), strict=True):
        grants = list(dict.fromkeys(grant for step in same_steps for grant in step.grants if grant not in shown))
        shown.update(grants)
        texts = list(map(_grant_text, grants[: _MOST_GRANTS + 1]))
        if len(grants) > _MOST_GRANTS + 1:
            texts[_MOST_GRANTS:] = [f"and {counted(len(grants) - _MOST_GRANTS, 'more grant')}"]
        yield same_steps[0], texts


def _lines(output: Output, answer: Paths) -> Iterator[Line]:
    """Yield each family of paths, then the count of administrators, and the change to make first."""
    families = _families(answer)
    shown = families if output.format == "compact" else families[:_MOST_SHOWN]
    for family in shown:
        yield from _family_lines(family, output.wrap_width)
        yield ""
    if left_out := len(families) - len(shown):
        yield f"and {left_out:,} more; `-f compact` lists them all"
        yield ""
    yield from wrapped(printable(_summary(answer)), output.wrap_width)
    yield from _first_cut_lines([family[0] for family in families])


def _first_cut_lines(paths: Sequence[Path]) -> Iterator[Line]:
    """Yield the cut that closes the most, if there is a choice. Paths to the server come before all others."""
    indirect = [path for path in paths if path.cut and not path.is_outright]
    gravest = [path for path in indirect if path.is_over_server] or indirect
    first = max(gravest, key=lambda path: path.cut_closes, default=None)
    if first and first.cut_closes and len({path.cut for path in gravest}) > 1:
        yield f"Start with this, which closes {counted(first.cut_closes, 'path')}:"
        yield from ([(f"  {command}", "cyan")] for command in first.cut)


def _summary(answer: Paths) -> str:
    """Return the closing sentence: whether there is any path, and how many administrators there are besides."""
    count = sum(path.size for path in answer.paths)
    text = f"{counted(count, 'path')}." if count else "No path was found."
    if not answer.administrators:
        return text
    return f"{text} That leaves out {counted(len(answer.administrators), 'administrator')}, who can get everywhere."


def _family_lines(family: Family, width: int | None) -> Iterator[Line]:
    """Yield one family's headline, its numbered steps with their grants and doubts, and its cut."""
    path = family[0]
    for line in wrapped(printable(_headline(family)), width):
        yield [(line, "bold")]
    for number, (step, grant_texts) in enumerate(_steps_with_grants(family), 1):
        first_line, *later_lines = wrapped(printable(step.text), narrowed(width, 5))
        yield f"  {number}. {first_line}"
        yield from (f"     {line}" for line in later_lines)
        for text in grant_texts:
            yield from ([(f"       {line}", "dim")] for line in wrapped(printable(text), narrowed(width, 7)))
        for doubt in step.doubts:
            lines = wrapped(printable(f"not certain: {doubt}"), narrowed(width, 7))
            yield from ([(f"       {line}", "yellow")] for line in lines)
    if path.cut and not path.is_outright:
        others = path.cut_closes - sum(member.size for member in family)
        yield f"  Cut, which also closes {counted(others, 'other path')}:" if others > 0 else "  Cut:"
        yield from ([(f"    {command}", "cyan")] for command in path.cut)


def _headline(family: Family) -> str:
    """Return who can get what by a family of paths, in one sentence."""
    path = family[0]
    if path.entities[0].type != "server":
        return f"{_subjects_words(family)} {_outcome(family)}"
    if path.is_outright:
        return f"{_subjects_words(family)} is an administrator, and can get everywhere"
    return f"{_subjects_words(family)} {_outcome(family)}, and so get everywhere"


def _entities_words(entities: Sequence[Entity]) -> str:
    """Return entities of one type in words, such as `instances app and db in project web`."""
    first = entities[0]
    if len(entities) == 1:
        return entity_words(first)
    projects = sorted({entity.project for entity in entities})
    if len(projects) > 1:
        return f"{counted(len(entities), noun_for(first))} in projects {_some_of(projects)}"
    names = _some_of(sorted(entity.name for entity in entities))
    return f"{plural(noun_for(first))} {names} in project {first.project}"


def _some_of(names: Sequence[str]) -> str:
    """Return the first few names as a list in words, with a count of the others."""
    if len(names) <= _MOST_NAMED + 1:
        return and_joined(names)
    return and_joined([*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"])


def _grant_text(grant: HeldGrant) -> str:
    """Return a grant in words, such as `group deploy: project web instance_manager`."""
    entity = grant.entity
    if not grant.entitlement:
        return f"certificate {grant.holder.name}: project {entity.name}"
    words = [entity.type, entity.name, grant.entitlement, f"project={entity.project}" if entity.project else ""]
    return f"group {grant.holder.name}: {' '.join(filter(None, words))}"


def _tree(answer: Paths) -> Branch:
    """Return the paths as a tree for drawing: from the subjects, through each step, to what they get."""
    if answer.target is None:
        title = "paths"
    else:
        title = "paths to the server" if answer.target.type == "server" else f"paths to {entity_words(answer.target)}"
    root = Branch("entity", title)
    for family in _families(answer):
        branch = root.add(Branch("subject", _subjects_words(family)))
        for step, grant_texts in _steps_with_grants(family):
            label = f"{step.text} ({'; '.join(grant_texts)})" if grant_texts else step.text
            branch = branch.add(Branch("relation", label, faint=bool(step.doubts)))
        branch.add(Branch("entity", _outcome(family), faint=not family[0].certain))
    return root

"""Shows the answers of `list`, `used-by`, `tree` and `entitlements`.

`list` must start quickly, so what only the other three need is imported when they run.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from lxauth.render.folding import MOST_NAMES, folded_entitlements, folded_names, short_name
from lxauth.render.formats import entity_record, named_through_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.text.records import Record
from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.access.batches import EntityBatch
    from lxauth.questions.entitlements import EntitlementRow
    from lxauth.questions.reach import Reach
    from lxauth.questions.tree.trees import Tree
    from lxauth.questions.used_by import Usage, Use, UsedBy
    from lxauth.state.entity import Entity

_VISIBILITY_WORDS = {True: "yes", False: "no", None: "unknown"}
_MOST_SIMILAR_USES = 20


def reach_view(reach: Reach) -> View:
    """Return the view of `list`: the entities that a subject has entitlements on."""

    def records() -> Iterator[Record]:
        """Yield each entity as JSON, with the subject's entitlements on it."""
        for entity, batch in _entities_in_order(reach):
            yield named_through_record(entity, batch.through) | {"entitlements": list(batch.entitlements)}

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each entity, with the subject's entitlements on it."""
        for entity, batch in _entities_in_order(reach):
            as_named = entity._replace(project=batch.through or entity.project)
            yield [entity.type, entity.name, as_named.project, ",".join(batch.entitlements), as_named.url]

    def lines(output: Output) -> Iterator[Line]:
        """Return the table of entities and entitlements for people, with long lists shortened."""
        header = ("TYPE", "PROJECT", "NAME", "ENTITLEMENTS")
        return output.table(header, _folded_reach_rows(reach.batches), prose=("ENTITLEMENTS", "NAME"))

    return View(records, ("TYPE", "NAME", "PROJECT", "ENTITLEMENTS", "URL"), rows, lines)


def _entities_in_order(reach: Reach) -> Iterator[tuple[Entity, EntityBatch]]:
    """Yield each entity of the answer with its batch, sorted within the batch."""
    for batch in reach.batches:
        for entity in sorted(batch.entities, key=lambda entity: entity.key):
            yield entity, batch


def _folded_reach_rows(batches: Sequence[EntityBatch]) -> Iterator[list[str]]:
    """Yield a table row for each batch. Many whole projects with the same entitlements on a type share one row."""
    for (type, entitlements), run in groupby(batches, lambda batch: (batch.entities[0].type, batch.entitlements)):
        similar_batches = list(run)
        entitlements_text = folded_entitlements(entitlements)
        if len(similar_batches) > MOST_NAMES and all(batch.whole for batch in similar_batches):
            total = sum(len(batch.entities) for batch in similar_batches)
            projects = counted(len(similar_batches), "project")
            yield [type, projects, f"all {counted(total, type)} in them", entitlements_text]
            continue
        for batch in similar_batches:
            project = printable(batch.entities[0].project)
            if batch.through:
                project = f"{printable(batch.through)} (from {project})"
            yield [type, project, "\n".join(folded_names(batch)), entitlements_text]


def used_by_view(answer: UsedBy, every: bool, show_hidden: bool) -> View:
    """Return the view of `used-by`: the entries of one entity's `used_by` list, or with `every`, of many entities'.

    An entry that is hidden from the subject is left out, unless `show_hidden` is set.
    """

    def shown_uses(usage: Usage) -> list[Use]:
        """Return the entries of one list that are to be printed."""
        return [use for use in usage.used_by if show_hidden or use.visible is not False]

    def use_records(usage: Usage) -> list[Record]:
        """Return the printed entries of one list as JSON."""
        return [entity_record(use.entity) | {"visible": use.visible} for use in shown_uses(usage)]

    def data() -> object:
        """Return as JSON the entries of the one `used_by` list, or with `every`, each entity with its entries."""
        if not every:
            return use_records(answer.usages[0])
        return (
            {
                "entity": entity_record(usage.entity),
                "visible": usage.visible,
                "hidden": usage.hidden,
                "used_by": use_records(usage),
            }
            for usage in answer.usages
        )

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each entry of each `used_by` list."""
        for usage in answer.usages:
            used_entity = [usage.entity.url] if every else []
            for entity, visible in shown_uses(usage):
                yield [*used_entity, entity.type, entity.name, entity.project, entity.url, _VISIBILITY_WORDS[visible]]

    def lines(output: Output) -> Iterator[Line]:
        """Yield a table of each `used_by` list for people, with `every` under a heading."""
        header = ["TYPE", "PROJECT", "NAME"]
        if answer.subject is not None:
            header.append("VISIBLE")
        for number, usage in enumerate(answer.usages):
            if every:
                if number:
                    yield ""
                yield _usage_heading(usage)
            if uses := shown_uses(usage):
                use_rows = _use_rows(uses, fold=output.format == "table")
                yield from output.table(header, (row[: len(header)] for row in use_rows))

    columns = ("TYPE", "NAME", "PROJECT", "URL", "VISIBLE")
    return View(data, ("CARRIER", *columns) if every else columns, rows, lines)


def _usage_heading(usage: Usage) -> Line:
    """Return the line that names an entity, counts the entries of its `used_by` list, and says what is hidden."""
    summary = counted(len(usage.used_by), "entry")
    if usage.visible is False:
        summary += " (hidden)"
    elif usage.hidden:
        summary += f", {usage.hidden:,} hidden"
    return [(str(usage.entity), "bold"), (f": {summary}", "")]


def _use_rows(uses: list[Use], fold: bool) -> Iterator[list[str]]:
    """Yield the type, project, name and visibility of each entry. With `fold`, many that are alike become a count."""
    similar_entities: dict[tuple[str, str, bool | None], list[Entity]] = {}
    for entity, visible in uses:
        similar_entities.setdefault((entity.type, entity.project, visible), []).append(entity)
    for (type, project, visible), entities in similar_entities.items():
        if fold and len(entities) > _MOST_SIMILAR_USES:
            names = [counted(len(entities), type)]
        else:
            names = [short_name(entity) for entity in entities]
        for name in names:
            yield [type, printable(project), name, _VISIBILITY_WORDS[visible]]


def tree_view(tree: Tree) -> View:
    """Return the view of `tree`: nested records, a row for each branch, an indented drawing, or a graph."""
    from lxauth.render.tree import tree_lines, tree_record, tree_rows

    return View(
        data=lambda: tree_record(tree.root),
        header=("DEPTH", "KIND", "LABEL", "REMARK"),
        rows=lambda: tree_rows(tree.root),
        lines=lambda output: tree_lines(output.terminal, tree.root),
        tree=lambda: tree.root,
    )


def entitlements_view(offers: Sequence[EntitlementRow], detailed: bool) -> View:
    """Return the view of `entitlements`: each type's entitlements and tasks, with their meanings.

    With `detailed`, a person also sees what each implies and what gives it.
    """

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each entitlement or task, with what it implies, is given by, and needs."""
        for offer in offers:
            related = [",".join(names) for names in (offer.implies, offer.given_by, offer.needs)]
            yield [offer.type, offer.name, offer.kind, offer.description, *related]

    def lines(output: Output) -> Iterator[Line]:
        """Yield for each type a table of its entitlements, and one of its tasks, with their meanings."""
        tables = groupby(offers, lambda offer: (offer.type, offer.kind == "task"))
        for number, ((type, is_task), table_offers) in enumerate(tables):
            if number:
                yield ""
            title = f"{type.upper()} {'TASK' if is_task else 'ENTITLEMENT'}"
            table_rows = ([offer.name, _meaning_text(offer, detailed)] for offer in table_offers)
            yield from output.table((title, "MEANING"), table_rows, prose=("MEANING",))

    return View(
        data=lambda: (offer._asdict() for offer in offers),
        header=("TYPE", "NAME", "KIND", "DESCRIPTION", "IMPLIES", "GIVEN BY", "NEEDS"),
        rows=rows,
        lines=lines,
    )


def _meaning_text(offer: EntitlementRow, detailed: bool) -> str:
    """Return an entitlement's or task's description and needs. `detailed` adds what it implies and what gives it."""
    description = offer.description
    if offer.kind == "derived":
        description += " (cannot be granted)"
    related = {"implies": offer.implies, "given by": offer.given_by} if detailed else {}
    related["needs"] = offer.needs
    lines = [description]
    for label, names in related.items():
        if names:
            short_names = [name.removeprefix(f"{offer.type}.") for name in names]
            lines.append(f"{label}: {folded_entitlements(short_names, 10)}")
    return "\n".join(lines)

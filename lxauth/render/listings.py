"""The answers of `list`, `used-by`, `tree` and `entitlements`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from lxauth.access.batches import EntityBatch
from lxauth.render.folding import MOST_NAMES, folded_entitlements, folded_names, short_name
from lxauth.render.formats import entity_record, named_through_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.render.tree import tree_lines, tree_record, tree_rows
from lxauth.state.entity import Entity
from lxauth.text.shapes import Record
from lxauth.text.spelling import counted, printable

if TYPE_CHECKING:
    from lxauth.questions.entitlements import Offer
    from lxauth.questions.reach import Reach
    from lxauth.questions.tree.trees import Tree
    from lxauth.questions.used_by import Usage, Use, UsedBy

_SEEN = {True: "yes", False: "no", None: "unknown"}
_MOST_ROWS = 20


def reach_view(reach: Reach) -> View:
    def each() -> Iterator[tuple[Entity, EntityBatch]]:
        for batch in reach.batches:
            yield from ((entity, batch) for entity in sorted(batch.entities, key=lambda one: one.key))

    def rows() -> Iterator[list[str]]:
        for entity, batch in each():
            named = entity._replace(project=batch.through or entity.project)
            yield [entity.type, entity.name, named.project, ",".join(batch.entitlements), named.url]

    def records() -> Iterator[Record]:
        for entity, batch in each():
            yield named_through_record(entity, batch.through) | {"entitlements": list(batch.entitlements)}

    def lines(output: Output) -> Iterator[Line]:
        header = ("TYPE", "PROJECT", "NAME", "ENTITLEMENTS")
        return output.table(header, _reach_rows(reach.batches), ("ENTITLEMENTS", "NAME"))

    return View(records, ("TYPE", "NAME", "PROJECT", "ENTITLEMENTS", "URL"), rows, lines)


def _reach_rows(batches: Sequence[EntityBatch]) -> Iterator[list[str]]:
    for (type, entitlements), run in groupby(batches, lambda batch: (batch.entities[0].type, batch.entitlements)):
        alike, held = list(run), folded_entitlements(entitlements)
        if len(alike) > MOST_NAMES and all(batch.whole for batch in alike):
            total = sum(len(batch.entities) for batch in alike)
            yield [type, counted(len(alike), "project"), f"all {counted(total, type)} in them", held]
            continue
        for batch in alike:
            project = printable(batch.entities[0].project)
            place = f"{printable(batch.through)} (from {project})" if batch.through else project
            yield [type, place, "\n".join(folded_names(batch)), held]


def used_by_view(answer: UsedBy, every: bool, show_hidden: bool) -> View:
    def shown(usage: Usage) -> list[Use]:
        return [use for use in usage.used_by if show_hidden or use.visible is not False]

    def records(usage: Usage) -> list[Record]:
        return [entity_record(use.entity) | {"visible": use.visible} for use in shown(usage)]

    def data() -> object:
        if not every:
            return records(answer.usages[0])
        return (
            {"entity": entity_record(u.entity), "visible": u.visible, "hidden": u.hidden, "used_by": records(u)}
            for u in answer.usages
        )

    def rows() -> Iterator[list[str]]:
        for usage in answer.usages:
            carrier = [usage.entity.url] if every else []
            for entity, visible in shown(usage):
                yield [*carrier, entity.type, entity.name, entity.project, entity.url, _SEEN[visible]]

    def lines(output: Output) -> Iterator[Line]:
        header = ["TYPE", "PROJECT", "NAME"] if answer.subject is None else ["TYPE", "PROJECT", "NAME", "VISIBLE"]
        for number, usage in enumerate(answer.usages):
            if every:
                count = f", {usage.hidden:,} hidden" if usage.hidden else ""
                hidden = " (hidden)" if usage.visible is False else count
                if number:
                    yield ""
                yield [(str(usage.entity), "bold"), (f": {counted(len(usage.used_by), 'entry')}{hidden}", "")]
            if uses := shown(usage):
                table = _use_rows(uses, fold=output.format == "table")
                yield from output.table(header, (row[: len(header)] for row in table))

    columns = ("TYPE", "NAME", "PROJECT", "URL", "VISIBLE")
    return View(data, ("CARRIER", *columns) if every else columns, rows, lines)


def _use_rows(uses: list[Use], fold: bool) -> Iterator[list[str]]:
    alike: dict[tuple[str, str, bool | None], list[Entity]] = {}
    for entity, visible in uses:
        alike.setdefault((entity.type, entity.project, visible), []).append(entity)
    for (type, project, visible), entities in alike.items():
        names = [counted(len(entities), type)] if fold and len(entities) > _MOST_ROWS else map(short_name, entities)
        yield from ([type, printable(project), name, _SEEN[visible]] for name in names)


def tree_view(tree: Tree) -> View:
    return View(
        lambda: tree_record(tree.root),
        ("DEPTH", "KIND", "LABEL", "REMARK"),
        lambda: tree_rows(tree.root),
        lambda output: tree_lines(output.terminal, tree.root),
        tree=lambda: tree.root,
    )


def offers_view(offers: Sequence[Offer], detailed: bool) -> View:
    def about(offer: Offer) -> str:
        parts = {"implies": offer.implies, "given by": offer.given_by} if detailed else {}
        listed = {
            label: [name.removeprefix(f"{offer.type}.") for name in names]
            for label, names in (parts | {"needs": offer.needs}).items()
        }
        details = [f"{label}: {folded_entitlements(names, 10)}" for label, names in listed.items() if names]
        meaning = f"{offer.description} (cannot be granted)" if offer.kind == "derived" else offer.description
        return "\n".join([meaning, *details])

    def row(offer: Offer) -> list[str]:
        lists = (offer.implies, offer.given_by, offer.needs)
        return [offer.type, offer.name, offer.kind, offer.description, *map(",".join, lists)]

    def lines(output: Output) -> Iterator[Line]:
        tables = groupby(offers, lambda offer: (offer.type, offer.kind == "task"))
        for number, ((type, is_task), run) in enumerate(tables):
            if number:
                yield ""
            title = f"{type.upper()} {'TASK' if is_task else 'ENTITLEMENT'}"
            yield from output.table((title, "MEANING"), ([offer.name, about(offer)] for offer in run), ("MEANING",))

    return View(
        lambda: (offer._asdict() for offer in offers),
        ("TYPE", "NAME", "KIND", "DESCRIPTION", "IMPLIES", "GIVEN BY", "NEEDS"),
        lambda: map(row, offers),
        lines,
    )

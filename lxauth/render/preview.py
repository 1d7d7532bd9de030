"""Changes, with their risks, and who gains and who loses what."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields
from enum import Enum, auto
from typing import TYPE_CHECKING

from lxauth.access.comparison import AccessChange
from lxauth.access.impact import FoldedChanges, Impact, has_more_rights, leading, rights_by_subject, rights_in
from lxauth.errors import UsageError
from lxauth.render.access_changes import access_lines
from lxauth.render.formats import entity_record, named_through_record
from lxauth.render.output import Output, View
from lxauth.render.risks import risk_lines, risk_records
from lxauth.render.terminal import Line, wrapped
from lxauth.state import changes as c
from lxauth.state.changes import Change
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import IdentityKind
from lxauth.text.shapes import Record
from lxauth.text.spelling import and_joined, counted, printable

if TYPE_CHECKING:
    from lxauth.model.model import Model
    from lxauth.questions.audit.report import Finding
    from lxauth.writes.guards.objection import Objection
    from lxauth.writes.preview import Preview


# MERGED (changes): A list of changes for people. In a long one, each group's changes share an entry. None is ever left out.  # noqa: E501

_MOST_UNFOLDED = 6
_VERBS: dict[type[c.Change], str] = {
    c.CreateGroup: "create group",
    c.AddGrant: "grant",
    c.RemoveGrant: "revoke",
    c.AddMember: "add",
    c.RemoveMember: "remove",
    c.AddMapping: "map IdP group",
    c.RemoveMapping: "unmap IdP group",
}


def change_lines(changes: Sequence[c.Change], width: int | None) -> Iterator[str]:
    if len(changes) <= _MOST_UNFOLDED:
        yield from (f"  {change}" for change in changes)
        return
    by_group = grouped((vars(one)["group"] if type(one) in _VERBS else str(one), one) for one in changes)
    for name, own in by_group.items():
        text = str(own[0]) if len(own) == 1 else _of_group(name, own)
        first, *rest = wrapped(printable(text), width and width - 4)
        yield from (f"  {first}", *(f"    {line}" for line in rest))


def _of_group(name: str, changes: list[c.Change]) -> str:
    by_verb = grouped((_VERBS[type(one)], one) for one in changes)
    title = f"create group {name}" if by_verb.pop(_VERBS[c.CreateGroup], None) else f"group {name}"
    return f"{title}: " + "; ".join(f"{verb} {', '.join(_objects(own))}" for verb, own in by_verb.items())


def _objects(changes: list[c.Change]) -> Iterator[str]:
    on_entity: dict[Entity, list[str]] = {}
    for change in changes:
        match change:
            case c.AddGrant(_, entity, entitlement) | c.RemoveGrant(_, entity, entitlement):
                on_entity.setdefault(entity, []).append(entitlement)
            case c.AddMember(_, identity) | c.RemoveMember(_, identity):
                yield identity.name
            case c.AddMapping(_, idp_group) | c.RemoveMapping(_, idp_group):
                yield idp_group
    yield from (f"{and_joined(names)} on {entity}" for entity, names in on_entity.items())


MOST_RIGHTS = 1_000_000
"""The most that one answer spells out. As JSON, that is about 200 MB."""


class Detail(Enum):
    """How a preview shows who gains and loses what."""

    PLAIN = auto()
    """The default. Text says the access in plain words, and JSON, YAML and CSV list every right."""
    ENTITLEMENTS = auto()
    """For `--details`. Text lists each change and each entitlement, in place of the plain words."""
    COUNTS = auto()
    """For `--summary`. Every format gives the number of rights that each subject gains and loses."""


def chosen_detail(details: bool, summary: bool) -> Detail:
    """Return what the options `--details` and `--summary` ask for."""
    if details and summary:
        raise UsageError("both `--details` and `--summary` are given", "keep one")
    if summary:
        return Detail.COUNTS
    return Detail.ENTITLEMENTS if details else Detail.PLAIN


def preview_view(changes: Sequence[Change], impact: Impact, detail: Detail, more: Record) -> View:
    """Return the data and the rows. `more` adds keys to the data."""
    if detail is Detail.COUNTS:
        return _summary_view(changes, impact, more)

    def data() -> Record:
        _require_few_rights(impact)
        rights = {"gains": _rights(impact.gains), "losses": _rights(impact.losses)}
        return {"changes": map(change_record, changes), **rights, **more}

    def rows() -> Iterator[list[str]]:
        yield from (["change", "", "", str(change)] for change in changes)
        for kind, access in (("gain", impact.gains), ("loss", impact.losses)):
            for right in _rights(access):
                yield [kind, right["subject"], right["entity"]["url"], right["entitlement"]]

    def checked_rows() -> Iterator[list[str]]:
        _require_few_rights(impact)
        return rows()

    return View(data, ("KIND", "SUBJECT", "URL", "WHAT"), checked_rows)


def _summary_view(changes: Sequence[Change], impact: Impact, more: Record) -> View:
    def records(access: Sequence[AccessChange]) -> list[Record]:
        return [{"subject": subject, "rights": count} for subject, count in rights_by_subject(access).items()]

    def data() -> Record:
        counts = {"gains": records(impact.gains), "losses": records(impact.losses)}
        return {"changes": map(change_record, changes), **counts, **more}

    def rows() -> Iterator[list[str]]:
        yield from (["change", "", "", str(change)] for change in changes)
        for kind, access in (("gain", impact.gains), ("loss", impact.losses)):
            yield from ([kind, subject, str(count), ""] for subject, count in rights_by_subject(access).items())

    return View(data, ("KIND", "SUBJECT", "RIGHTS", "WHAT"), rows)


def _require_few_rights(impact: Impact) -> None:
    if has_more_rights(impact, MOST_RIGHTS):
        message = f"this has more than {MOST_RIGHTS:,} rights, which is the limit for spelling them out"
        raise UsageError(message, "add `--summary`, which counts them for each subject")


def write_view(preview: Preview, detail: Detail, more: Record) -> View:
    server = preview.before.state.server
    about = {
        "server": {"name": server.name, "fingerprint": server.fingerprint, "source": preview.source},
        "risks": risk_records(preview.risks),
    }
    view = preview_view(preview.changes, preview.impact, detail, {**about, **more})
    return view._replace(lines=lambda output: write_lines(output, preview, detail))


def unshown_server(output: Output, preview: Preview) -> list[str]:
    """Return a note that names the server, for the one format that has no place for it."""
    return [f"this is for {_server_text(preview)}"] if output.format == "csv" else []


def _server_text(preview: Preview) -> str:
    name = preview.before.state.server.name
    return preview.source if name in preview.source else f"{name}, {preview.source}"


def server_line(preview: Preview) -> Line:
    return [("Server", "bold"), (f"  {_server_text(preview)}", "")]


def objection_records(objections: Sequence[Objection]) -> list[Record]:
    return [{"guard": one.guard, "message": one.message, "hint": one.hint} for one in objections]


def change_record(change: Change) -> Record:
    shown = {field.name: _plain(getattr(change, field.name)) for field in fields(change) if field.repr}
    return {"action": change.action, **shown, "text": str(change)}


def _plain(value: object) -> object:
    if isinstance(value, Entity):
        return entity_record(value)
    return value.text if isinstance(value, IdentityKind) else value


def _rights(access: Sequence[AccessChange]) -> Iterator[Record]:
    for one in access:
        for entity in one.batch.entities:
            record = named_through_record(entity, one.batch.through)
            for name in one.batch.entitlements:
                yield {"subject": one.subject, "entity": record, "entitlement": name}


def write_lines(output: Output, preview: Preview, detail: Detail) -> Iterator[Line]:
    if preview.changes:
        yield server_line(preview)
    yield from preview_lines(output, preview.changes, preview.impact, preview.risks, preview.after.model, detail)


def preview_lines(
    output: Output,
    changes: Sequence[Change],
    impact: Impact,
    risks: Sequence[Finding],
    model: Model | None,
    detail: Detail,
) -> Iterator[Line]:
    has_entitlements = detail is Detail.ENTITLEMENTS
    if has_entitlements and any(isinstance(access, FoldedChanges) for access in impact):
        _require_few_rights(impact)
    width = None if output.format == "compact" else output.terminal.width or 80
    if changes:
        yield [("Changes", "bold")]
        yield from (f"  {change}" for change in changes) if has_entitlements else change_lines(changes, width)
    if risks:
        yield [("Risks", "bold")]
        yield from risk_lines(risks, width)
    for title, access in (("Gains", impact.gains), ("Losses", impact.losses)):
        if access and detail is Detail.COUNTS:
            yield from _count_lines(title, rights_by_subject(access))
        elif access:
            shown = access if has_entitlements else leading(access)
            subjects = counted(len({one.subject for one in shown}), "subject")
            rights = f", {counted(rights_in(access), 'right')}" if shown is access else ""
            yield [(title, "bold"), (f"  {subjects}{rights}", "dim")]
            yield from access_lines(shown, None if has_entitlements else model, width)
    if changes and not any(impact):
        yield "Nobody gains or loses anything yet." if risks else "Nobody gains or loses anything."


def _count_lines(title: str, counts: Counter[str]) -> Iterator[Line]:
    yield [(title, "bold"), (f"  {counted(len(counts), 'subject')}, {counted(counts.total(), 'right')}", "dim")]
    width = len(f"{max(counts.values()):,}")
    yield from (f"  {count:{width},}  {subject}" for subject, count in counts.items())

"""Says in words what a change did."""

from __future__ import annotations

from collections import Counter

from lxauth.activity.history.catalog import LOGINS, Catalog
from lxauth.activity.history.events import Event, Kind
from lxauth.activity.recording.rows import Relationship, Rename
from lxauth.activity.recording.tracking import LISTS, MEMBER, UNRESTRICTED_ON
from lxauth.state.address import parse_url
from lxauth.state.entity import entity_at, name_from_address
from lxauth.text.spelling import and_joined, counted

_TIE_SENTENCES = {
    ("grant", Kind.ADDED): "granted {holder} {relation} on {target}",
    ("grant", Kind.REMOVED): "revoked from {holder} {relation} on {target}",
    ("member", Kind.ADDED): "added {holder} to {target}",
    ("member", Kind.REMOVED): "removed {holder} from {target}",
    ("mapping", Kind.ADDED): "mapped {holder} to {target}",
    ("mapping", Kind.REMOVED): "unmapped {holder} from {target}",
}
_LOST_NOUNS = {"grant": "grant", "member": "membership", "mapping": "mapping", "certificate": "listed certificate"}


def tie_kind(catalog: Catalog, tie: Relationship) -> str:
    """Return what a relationship is: `grant`, `member`, `mapping`, or `certificate` for a certificate's own right."""
    if tie.relation in (LISTS, UNRESTRICTED_ON):
        return "certificate"
    if tie.relation != MEMBER:
        return "grant"
    return "member" if catalog.type_of(tie.holder) in LOGINS else "mapping"


def change_sentence(catalog: Catalog, event: Event, is_heard: bool) -> str:
    """Return what a change did, such as `granted group dbas user on instance db (project web)`.

    Unless a write `is_heard`, a grant may have gone with its resource as well as by being revoked.
    """
    if isinstance(event.row, Rename):
        address = parse_url(event.row.url)
        return f"renamed {_url_words(event.row.old_url)} to {name_from_address(address) if address else event.row.url}"
    if event.row:
        return f"wrote the settings of {_url_words(event.row.url)}"
    thing = _thing_words(catalog, event.thing)
    if event.kind is Kind.CREATED:
        return f"created {thing}" + (f", with {_certificate_rights(catalog, event.ties)}" if event.ties else "")
    if event.kind is Kind.DELETED and catalog.type_of(event.thing) == "certificate":
        return f"deleted {thing}" + (f", which had {_certificate_rights(catalog, event.ties)}" if event.ties else "")
    if event.kind is Kind.DELETED:
        counts = Counter(_LOST_NOUNS[tie_kind(catalog, tie)] for tie in event.ties)
        lost = and_joined([counted(count, noun) for noun, count in sorted(counts.items())])
        return f"deleted {thing}" + (f", and with it {lost}" if counts else "")
    if event.kind is Kind.RESCOPED:
        return _rescoping_sentence(catalog, event)
    (tie,) = event.ties
    sentence = _TIE_SENTENCES[tie_kind(catalog, tie), event.kind]
    if not is_heard and sentence == _TIE_SENTENCES["grant", Kind.REMOVED] and "?" in catalog.things[tie.target].url:
        sentence = "revoked from {holder} {relation} on {target}, or deleted that"
    return sentence.format(holder=thing, relation=tie.relation, target=_thing_words(catalog, tie.target))


def _rescoping_sentence(catalog: Catalog, event: Event) -> str:
    """Return what a trust-store certificate was given, and what was taken from it."""
    added = tuple(tie for tie in event.ties if tie.since == event.window[1])
    removed = tuple(tie for tie in event.ties if tie not in added)
    label = catalog.label(event.thing)
    parts = [f"gave {label} {_certificate_rights(catalog, added)}"] if added else []
    parts += [f"took from {label} {_certificate_rights(catalog, removed)}"] if removed else []
    return ", and ".join(parts)


def _certificate_rights(catalog: Catalog, ties: tuple[Relationship, ...]) -> str:
    """Return a certificate's rights in words, such as `project web`."""
    rights = ["full control" for tie in ties if tie.relation == UNRESTRICTED_ON]
    rights += sorted(f"project {catalog.name(tie.target)}" for tie in ties if tie.relation == LISTS)
    return and_joined(rights) or "no rights"


def _thing_words(catalog: Catalog, id: int) -> str:
    """Return a recorded entity as a sentence names it."""
    entity = catalog.entity(id)
    if entity and entity.type == "identity_provider_group":
        return f"IdP group {entity.name}"
    return catalog.things[id].label or str(entity or catalog.things[id].url)


def _url_words(url: str) -> str:
    """Return the entity at a URL as a sentence names it."""
    address = parse_url(url)
    return str(entity_at(address)) if address else url

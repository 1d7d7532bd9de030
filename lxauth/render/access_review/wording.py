"""The sentences that every format of a review shares."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timezone
from string import digits
from typing import NamedTuple

from lxauth.model.descriptions import describe, noun
from lxauth.questions.review.answer import Holding, Person, PersonChange, Review, ReviewRow, Share, Via
from lxauth.render.plain_access import plain_phrases
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.text import times
from lxauth.text.spelling import and_joined, counted, lowered, plural
from lxauth.words.plain_words import CREATE, plain_word, plain_words

MEANINGS = {
    "see": "Look at it and its settings, and download its backups",
    "run": "Start and stop it, or make and delete its snapshots or backups",
    "enter": "Get inside an instance: a root shell, its console or its files",
    "change": "Create, edit or delete things in the project",
    "govern": "Change the project's own settings and limits, or delete it",
}
NAMES_SHOWN = 6


class Ability(NamedTuple):
    words: tuple[str, ...]
    """Empty for a right that has no plain word."""
    things: str
    is_sure: bool = True

    def __str__(self) -> str:
        return f"{'' if self.is_sure else 'perhaps '}{', '.join(self.words)}{': ' if self.words else ''}{self.things}"


class Described(NamedTuple):
    """A share, for people."""

    roles: list[str]
    abilities: list[Ability]
    entitlements: list[str]


class Describer(dict[Share, Described]):
    """Many people have the same share, so each is described once."""

    def __missing__(self, share: Share) -> Described:
        wide = (grant for grant in share.grants if grant[0].type in ("server", "project") and grant[1] != "can_view")
        parts = ((part, one.through) for one in share.holdings for part in _parts(one, share))
        alike = grouped(((part.words, part.is_sure, through), part.things) for part, through in parts)
        abilities = [
            Ability(words, _listed(things, is_creation=not words and through is not None) + _through(through), is_sure)
            for (words, is_sure, through), things in alike.items()
        ]
        self[share] = Described(
            [describe(entity.type, name) for entity, name in wide],
            sorted(abilities, key=lambda one: (not one.is_sure, "enter" not in one.words, -len(one.words))),
            [
                f"{'' if x.is_sure else 'perhaps '}{' '.join(x.entitlements)} on {things(x)}" + _through(x.through)
                for x in share.holdings
            ],
        )
        return self[share]


def _listed(things: list[str], is_creation: bool) -> str:
    return f"create {and_joined(things)} here" if is_creation else "; ".join(things)


def _parts(holding: Holding, share: Share) -> Iterator[Ability]:
    type, names, is_sure = holding.type, holding.entitlements, holding.is_sure
    created = and_joined([noun(name.removeprefix(CREATE)) for name in names if name.startswith(CREATE)])
    if type not in ("server", "project"):
        if created:
            yield Ability((), created, is_sure)
        elif words := plain_words((type, name) for name in names):
            yield Ability(words, things(holding), is_sure)
        else:
            yield Ability((), f"{', '.join(names)} on {things(holding)}", is_sure)
        return
    if own := plain_words((type, name) for name in names if not name.startswith(CREATE)):
        yield Ability(own, things(holding), is_sure)
    if created:
        yield Ability(("change",), f"by creating {created}", is_sure)
    if not (share.grants or share.can):  # No role says what a metrics certificate does.
        yield from (Ability((), lowered(describe(type, x)), is_sure) for x in names if not plain_word(type, x))


def things(holding: Holding) -> str:
    kind, count = noun(holding.type), len(holding.entities)
    if holding.type in ("server", "project"):
        return f"the {kind} itself"
    if not count and holding.entitlements[0].startswith(CREATE):
        return f"new {plural(kind)}"
    if not count:
        return f"any {kind} that is made later" if holding.is_sure else f"{plural(kind)} that are not in sight"
    if holding.is_whole and count > 1:
        text = f"both {plural(kind)}" if count == 2 else f"all {counted(count, kind)}"
        return f"{text} ({', '.join(names_of(holding))})" if kind == "instance" and count <= NAMES_SHOWN else text
    names = names_of(holding)
    if count > NAMES_SHOWN:
        return f"{counted(count, kind)} ({', '.join(names[:NAMES_SHOWN])} and {count - NAMES_SHOWN:,} more)"
    return f"{kind if count == 1 else plural(kind)} {and_joined(names)}"


def names_of(holding: Holding) -> list[str]:
    def name(entity: Entity) -> str:
        return f"{entity.name} (pool {entity.pool})" if entity.pool else entity.short_name

    return sorted(map(name, holding.entities), key=lambda name: (name.rstrip(digits), len(name), name))


def _through(project: str | None) -> str:
    if project is None:
        return ""
    return f", through project {project}" if project else ", through a project that borrows them"


def via_text(via: Via) -> str:
    if via.group is None:
        return via.credential
    if via.idp_group is None:
        return f"group {via.group}"
    return f"group {via.group}, from {f'IdP group {via.idp_group}' if via.idp_group else 'an IdP group'}"


def can_text(person: Person, row: ReviewRow) -> str:
    if row.administrator:
        return "everything"
    parts = [", ".join(row.can), f"perhaps {', '.join(row.maybe)}" if row.maybe else ""]
    if any(parts):
        return "; ".join(filter(None, parts))
    return "other rights" if row.routes else "not known" if person.unknown else "no access"


def place_text(person: Person, row: ReviewRow) -> str:
    if row.project is not None:
        return row.project
    return "(everywhere)" if row.administrator or person.may_be_administrator else "(server)" if row.routes else "-"


def remarks(person: Person) -> Iterator[str]:
    """What the words of its rows do not say."""
    if person.way_to_more:
        yield f"can make themselves an administrator, by holding {person.way_to_more}"
    if person.refusal:
        yield f"cannot log in: {person.refusal}"
    if person.withheld:
        places = (f"{can_text(person, row)} in {place_text(person, row)}" for row in person.withheld)
        would = "be an administrator" if person.withheld[0].administrator else f"have: {'; '.join(places)}"
        yield f"if they could log in, they would {would}"
    yield from person.unknown


def dates(person: Person) -> Iterator[tuple[str, str]]:
    moments = {"last login": person.last_login, "last seen": person.last_seen, "expires": person.expires_at}
    return ((title, day(moment)) for title, moment in moments.items() if moment)


def day(moment: datetime | None) -> str:
    return moment.astimezone(timezone.utc).date().isoformat() if moment else ""


def minute(moment: datetime) -> str:
    return f"{times.minute(moment)} UTC"


def title(review: Review) -> str:
    server = f"server {review.server}" if review.server else "the server"
    return f"Access review of {server if review.project is None else f'project {review.project} on {server}'}"


def subtitle(review: Review) -> str:
    return f"LXD {review.version}, as read by lxauth on {minute(review.taken_at)}"


def change_phrases(review: Review, change: PersonChange) -> Iterator[tuple[str, str]]:
    """Each with `gained`, `lost`, or nothing."""
    for kind, batches in (("gained", change.gains), ("lost", change.losses)):
        if batches:
            yield from ((kind, phrase) for phrase in plain_phrases(review.model, kind == "gained", batches))
    yield from (("", event) for event in change.events)


def standing(person: Person) -> str:
    """How it is an administrator, or as good as one. Empty if it is neither."""
    if person.administrator:
        return f"by {and_joined([via_text(via) for via, _ in person.rows[0].routes])}"
    if person.may_be_administrator:
        return "may be one; that is not known"
    return f"can make themselves one, by holding {person.way_to_more}" if person.way_to_more else ""

"""Describes in words a review's share, which is what one group or certificate gives in one project."""

from __future__ import annotations

from collections.abc import Iterator
from string import digits
from typing import NamedTuple

from lxauth.model.descriptions import describe, noun
from lxauth.questions.review.answer import Holding, Share
from lxauth.state.inventory import grouped
from lxauth.text.spelling import and_joined, counted, lower_first, plural
from lxauth.words.plain_words import CREATE, plain_word, plain_words

MOST_NAMES = 6
_CONTAINER_TYPES = ("server", "project")


class Ability(NamedTuple):
    """Some plain words and what they apply to, such as `see, run: instance c1`."""

    words: tuple[str, ...]
    """Empty for a right that has no plain word."""
    what: str
    """The entities that the words apply to, or where there are no words, the whole description."""
    is_sure: bool = True

    def __str__(self) -> str:
        text = f"{', '.join(self.words)}: {self.what}" if self.words else self.what
        return text if self.is_sure else f"perhaps {text}"


class Description(NamedTuple):
    """What one group or certificate gives in one project, at three levels of detail."""

    roles: list[str]
    """The meaning of each of its grants on the server or the project."""
    abilities: list[Ability]
    """What it lets a person do, in plain words."""
    entitlements: list[str]
    """The entitlements that it gives, by name, with their entities."""


class Descriptions(dict[Share, Description]):
    """The description of each share, made when it is first looked up. Many people have the same share."""

    def __missing__(self, share: Share) -> Description:
        roles = [
            describe(entity.type, entitlement)
            for entity, entitlement in share.grants
            if entity.type in _CONTAINER_TYPES and entitlement != "can_view"
        ]
        entitlements = [_entitlements_text(holding) for holding in share.holdings]
        self[share] = Description(roles, _abilities(share), entitlements)
        return self[share]


def _abilities(share: Share) -> list[Ability]:
    """Return what a share lets a person do, joining what has the same words. The certain and strongest come first."""
    texts_by_kind = grouped(
        ((ability.words, ability.is_sure, holding.through), ability.what)
        for holding in share.holdings
        for ability in _holding_abilities(holding, share)
    )
    abilities = []
    for (words, is_sure, through), texts in texts_by_kind.items():
        is_creation = not words and through is not None
        what = f"create {and_joined(texts)} here" if is_creation else "; ".join(texts)
        abilities.append(Ability(words, what + _through_text(through), is_sure))
    return sorted(
        abilities, key=lambda ability: (not ability.is_sure, "enter" not in ability.words, -len(ability.words))
    )


def _holding_abilities(holding: Holding, share: Share) -> Iterator[Ability]:
    """Yield what one holding's entitlements let a person do to its entities."""
    type, names, is_sure = holding.type, holding.entitlements, holding.is_sure
    creatable = and_joined([noun(name.removeprefix(CREATE)) for name in names if name.startswith(CREATE)])
    if type not in _CONTAINER_TYPES:
        if creatable:
            yield Ability((), creatable, is_sure)
        elif words := plain_words((type, name) for name in names):
            yield Ability(words, _entities_text(holding), is_sure)
        else:
            yield Ability((), f"{', '.join(names)} on {_entities_text(holding)}", is_sure)
        return
    if words := plain_words((type, name) for name in names if not name.startswith(CREATE)):
        yield Ability(words, _entities_text(holding), is_sure)
    if creatable:
        yield Ability(("change",), f"by creating {creatable}", is_sure)
    if not (share.grants or share.can):  # No role says what a metrics certificate does.
        for name in names:
            if not plain_word(type, name):
                yield Ability((), lower_first(describe(type, name)), is_sure)


def _entitlements_text(holding: Holding) -> str:
    """Return a holding as `ENTITLEMENTS on ENTITIES`, after `perhaps` if it is not certain."""
    text = f"{' '.join(holding.entitlements)} on {_entities_text(holding)}{_through_text(holding.through)}"
    return text if holding.is_sure else f"perhaps {text}"


def _entities_text(holding: Holding) -> str:
    """Return which entities a holding covers, such as `instance c1`, `all 9 profiles` or `the project itself`."""
    kind, count = noun(holding.type), len(holding.entities)
    if holding.type in _CONTAINER_TYPES:
        return f"the {kind} itself"
    if count == 0:
        if holding.entitlements[0].startswith(CREATE):
            return f"new {plural(kind)}"
        return f"any {kind} that is made later" if holding.is_sure else f"{plural(kind)} that lxauth cannot see"
    if holding.is_whole and count > 1:
        text = f"both {plural(kind)}" if count == 2 else f"all {counted(count, kind)}"
        if kind == "instance" and count <= MOST_NAMES:
            text += f" ({', '.join(entity_names(holding))})"
        return text
    names = entity_names(holding)
    if count > MOST_NAMES:
        return f"{counted(count, kind)} ({', '.join(names[:MOST_NAMES])} and {count - MOST_NAMES:,} more)"
    return f"{kind if count == 1 else plural(kind)} {and_joined(names)}"


def entity_names(holding: Holding) -> list[str]:
    """Return the names of a holding's entities, each with its pool if it has one, sorted so that c2 precedes c10."""
    names = [f"{entity.name} (pool {entity.pool})" if entity.pool else entity.short_name for entity in holding.entities]
    return sorted(names, key=lambda name: (name.rstrip(digits), len(name), name))


def _through_text(project: str | None) -> str:
    """Return the clause that names the borrowing project, or nothing for None. An empty name is not to be shown."""
    if project is None:
        return ""
    return f", through project {project}" if project else ", through a project that borrows them"

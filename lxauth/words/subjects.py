"""Resolves the word that names a subject: forgivingly in a question, and exactly in a write."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

from lxauth.errors import AmbiguousName, UnknownName, UsageError
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.principals import CLUSTER_LINK, DEVLXD, Group, Identity, IdpGroup, active_kind
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import nearest, readings, series, similar, suggestion, unescaped

METHODS = {"tls": "tls", "oidc": "oidc", "bearer": "bearer", "devlxd": "bearer", "cluster-link": "tls"}
IDP_PREFIXES = ("idp-group", "idp_group", "identity-provider-group", "identity_provider_group")
FIRST_LOGIN = "OIDC identities appear at their first login, and an IdP mapping works before it"
_SHORTEST_PREFIX = 4
_SHORTEST_EXACT_PREFIX = 12
"""As much of a fingerprint as `lxc config trust list` shows."""
_IS_HEX = re.compile("[0-9a-fA-F-]+").fullmatch
H = TypeVar("H", bound=Identity | Group | IdpGroup)


class InexactName(UsageError):
    """A name that fits an identity, and is not its exact one. A deletion and `--skip-missing` do not pass over it."""

    near: Sequence[str] = ()


class Subject(NamedTuple):
    label: str
    entity: Entity | None = None
    """An identity, certificate, group or IdP group. None for a root-like caller with no entry, or when unseen."""
    idp_groups: tuple[str, ...] | None = None
    """What the asker says that the identity provider says."""
    unseen: str = ""
    """Why lxauth cannot tell whether it exists."""


def claimed_idp_groups(value: str | None) -> tuple[str, ...] | None:
    return None if value is None else tuple(filter(None, (name.strip() for name in value.split(","))))


class Subjects:
    def __init__(self, state: State) -> None:
        self._state = state

    @cached_property
    def exact(self) -> Subjects:
        """The same subjects for a write or a policy, where only an identity's exact name selects it."""
        return _ExactSubjects(self._state)

    def __iter__(self) -> Iterator[Subject]:
        """Everyone who can come in: identities, certificates, and the people of each IdP group."""
        yield from map(self.of, self._state.identities.values())
        yield from map(self.of, self._state.idp_groups.values())

    def of(self, holder: Identity | Group | IdpGroup) -> Subject:
        if isinstance(holder, Identity):
            return Subject(self._state.label(holder), holder.entity)
        return Subject(f"{'group' if isinstance(holder, Group) else 'idp-group'}/{holder.name}", holder.entity)

    def resolve(self, word: str) -> Subject:
        state, prefix = self._state, word.partition("/")[0]
        if word == "me":
            caller = state.identities.get(state.caller.ref)
            return self.of(caller) if caller else Subject(state.caller.label)
        if found := self._only(word, self._matches):
            return self.of(found)
        if prefix in ("group", "oidc", *IDP_PREFIXES):
            state.server.require(Feature.GROUPS)
        if gap := self._gap(prefix):
            return Subject(word, unseen=gap)
        raise self._unknown(f"no identity, certificate or group `{word}`", word)

    def short_name_notes(self, word: str, subject: Subject) -> tuple[Note, ...]:
        """Return a note that says whom the word meant, unless the word says so itself."""
        identifier = subject.entity.key[-1] if subject.entity else ""
        is_email = word == identifier and "@" in word
        if word in ("me", subject.label) or is_email or subject.unseen:
            return ()
        prefix, slash, name = word.partition("/")
        is_qualified = slash and (prefix in METHODS or prefix in IDP_PREFIXES or prefix == "group")
        if is_qualified and unescaped(name) in (identifier, subject.label.partition("/")[2]):
            return ()
        return (Note(f"`{word}` is taken to mean {subject.label}", NoteKind.SHORT_NAME),)

    def exists(self, word: str) -> bool:
        return bool(self._matches(word))

    def identity(self, word: str) -> Identity:
        """Return the identity or certificate, which must be in sight."""
        if word == "me" and self._state.caller.ref:
            return self._state.identities[self._state.caller.ref]
        if found := self._only(word, self.identities):
            return found
        if hint := "that is a group" if word in self._state.group_named else self._gap("tls"):
            raise UnknownName(f"no identity `{word}`", hint)
        raise self._unknown(f"no identity `{word}`", word)

    def group(self, word: str) -> Group:
        groups = self._state.group_named
        for name in readings(word.removeprefix("group/")):
            if name in groups:
                return groups[name]
        self._state.server.require(Feature.GROUPS)
        if people := self.identities(word):
            own = series(sorted(self._state.groups[ref].name for ref in people[0].groups)) or "none"
            hint = f"that is an identity; its groups: {own}; `lxauth grant` takes it as {self._state.label(people[0])}"
            raise UnknownName(f"no group `{word}`", hint)
        near = nearest(word, groups)
        hint = suggestion(near) or self._gap("group") or "`lxauth group list` shows the groups"
        raise UnknownName(f"no group `{word}`", hint, near=near)

    def idp_group(self, word: str) -> IdpGroup:
        groups = self._state.idp_group_named
        for name in (*readings(word), *readings(word.removeprefix("idp-group/"))):
            if name in groups:
                return groups[name]
        self._state.server.require(Feature.GROUPS)
        near = nearest(word, groups)
        hint = suggestion(near) or self._gap("idp-group") or "`lxauth idp-group list` shows them"
        raise UnknownName(f"no IdP group `{word}`", hint, near=near)

    def identities(self, word: str) -> list[Identity]:
        """Return every identity that `METHOD/NAME` or a bare name could mean."""
        prefix, slash, name = word.partition("/")
        if slash and prefix in METHODS:
            return [found for found in self._called(name, METHODS[prefix]) if _fits(found, prefix)]
        if slash and (of_new_method := self._called(name, prefix)):
            return of_new_method
        named = [found for method in ("tls", "oidc", "bearer") for found in self._called(word, method)]
        is_email = "@" in word
        alike = [] if is_email else [*self._people.get(_folded(word), ()), *self._with_fingerprint(word)]
        return list(dict.fromkeys([*named, *alike]))

    def _only(self, word: str, find: Callable[[str], Sequence[H]]) -> H | None:
        found = next(filter(None, map(find, readings(word))), ())
        if len(found) > 1:
            labels = sorted(self._unambiguous_label(holder, word) for holder in found)
            raise AmbiguousName(f"`{word}` could be {series(labels, 'or')}", "use one of those")
        return found[0] if found else None

    def _unambiguous_label(self, holder: Identity | Group | IdpGroup, word: str) -> str:
        label = self.of(holder).label
        if label == word and isinstance(holder, Identity):
            return f"{holder.kind.method}/{holder.identifier}"
        return label

    def _matches(self, word: str) -> list[Identity | Group | IdpGroup]:
        prefix, slash, name = word.partition("/")
        groups, idp_groups = self._state.group_named, self._state.idp_group_named
        if slash and prefix == "group":
            return [groups[name]] if name in groups else []
        if slash and prefix in IDP_PREFIXES:
            return [idp_groups[name]] if name in idp_groups else []
        namesakes: list[Group | IdpGroup] = [table[word] for table in (groups, idp_groups) if word in table]
        return [*self.identities(word), *namesakes]

    def _called(self, name: str, method: str) -> list[Identity]:
        by_identifier, by_name = self._index
        if found := by_identifier.get((method, name)):
            return found
        if method == "oidc":
            return self._people.get(_folded(name), [])
        named = by_name.get((method, name), [])
        if method != "tls" or (named and len(name) < _SHORTEST_EXACT_PREFIX):
            return named
        return list(dict.fromkeys([*named, *self._with_fingerprint(name)]))

    def _with_fingerprint(self, start: str) -> list[Identity]:
        if len(start) < _SHORTEST_PREFIX or not _IS_HEX(start):
            return []
        certificates = (identity for identity in self._state.identities.values() if identity.kind.method == "tls")
        return [identity for identity in certificates if identity.identifier.startswith(start.lower())]

    @cached_property
    def _people(self) -> dict[str, list[Identity]]:
        """OIDC identities, by each name that they go by."""
        people = (identity for identity in self._state.identities.values() if identity.kind.method == "oidc")
        return grouped((name, person) for person in people for name in _names_of_person(person))

    @cached_property
    def _labels(self) -> dict[str, list[str]]:
        """Of every subject, by the part of its name before any `@`."""
        labels = (subject.label for subject in (*self, *map(self.of, self._state.groups.values())))
        return grouped((label.partition("/")[2].partition("@")[0], label) for label in labels)

    @cached_property
    def _index(self) -> tuple[dict[tuple[str, str], list[Identity]], dict[tuple[str, str], list[Identity]]]:
        by_name: dict[tuple[str, str], list[Identity]] = {}
        for identity in self._state.identities.values():
            by_name.setdefault((identity.kind.method, identity.name), []).append(identity)
        return {(one.kind.method, one.identifier): [one] for one in self._state.identities.values()}, by_name

    def _gap(self, prefix: str) -> str:
        gaps = self._state.gaps
        if prefix in METHODS:
            return gaps.get("identity", "")
        if prefix in IDP_PREFIXES:
            return gaps.get("identity_provider_group", "")
        return gaps.get("group", "") if prefix == "group" else gaps.get("identity") or gaps.get("group", "")

    def _unknown(self, message: str, word: str) -> UnknownName:
        bare = word.partition("/")[2] or word
        # Everyone's email ends alike, so only what comes before the `@` says who is near.
        person = bare.partition("@")[0]
        near = nearest(word, (label for name in similar(person, list(self._labels)) for label in self._labels[name]))
        near = near or [label for label in self._labels.get(person, ()) if label.partition("/")[2] == bare]
        hint = "; ".join(filter(None, (FIRST_LOGIN if word.startswith("oidc/") else "", suggestion(near))))
        forms = "a subject is oidc/EMAIL, tls/NAME, bearer/NAME, group/NAME, idp-group/NAME or me"
        return UnknownName(message, hint or forms, near=near)


class _ExactSubjects(Subjects):
    def identities(self, word: str) -> list[Identity]:
        """Return the identities that the word fits, and raise an error if it is the exact name of none of them."""
        fitting = next(filter(None, map(super().identities, readings(word))), [])
        if not fitting or any(_is_exact_name(word, identity) for identity in fitting):
            return fitting
        labels = sorted(map(self._state.label, fitting))
        message = f"`{word}` is not the exact name of an identity"
        if any(identity.kind.method == "oidc" for identity in fitting):
            message += ", which for a person is their whole email"
        error = InexactName(message, suggestion(labels))
        error.near = labels
        raise error


def _is_exact_name(word: str, identity: Identity) -> bool:
    prefix, slash, rest = word.partition("/")
    name = rest if slash and identity.kind.method == METHODS.get(prefix, prefix) else word
    spellings = {name, unescaped(name)}
    if identity.kind.method == "oidc":  # People choose their own display names.
        return identity.identifier in spellings
    is_long_prefix = len(name) >= _SHORTEST_EXACT_PREFIX and identity.identifier.startswith(name.lower())
    return is_long_prefix or identity.name in spellings


def _fits(identity: Identity, prefix: str) -> bool:
    if prefix == "cluster-link":
        return active_kind(identity.kind) == CLUSTER_LINK
    return prefix != "devlxd" or active_kind(identity.kind) == DEVLXD


def _names_of_person(person: Identity) -> set[str]:
    """Return the email, the part before its `@`, and the display name, each folded."""
    names = {person.identifier, person.identifier.partition("@")[0]}
    if "@" not in person.name:  # A display name must never stand for somebody else's email.
        names.add(person.name)
    return set(map(_folded, names))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()

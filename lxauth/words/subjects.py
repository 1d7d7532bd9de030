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
from lxauth.text.spelling import nearest, possible_spellings, quoted_list, similar, suggestion, unescaped

METHODS = {"tls": "tls", "oidc": "oidc", "bearer": "bearer", "devlxd": "bearer", "cluster-link": "tls"}
"""The authentication method that each prefix of a subject stands for."""
IDP_PREFIXES = ("idp-group", "idp_group", "identity-provider-group", "identity_provider_group")
FIRST_LOGIN = "OIDC identities appear at their first login, and an IdP mapping works before it"
_SHORTEST_PREFIX = 4
_SHORTEST_EXACT_PREFIX = 12
"""As much of a fingerprint as `lxc config trust list` shows."""
_IS_HEX = re.compile("[0-9a-fA-F-]+").fullmatch
_Principal = TypeVar("_Principal", bound=Identity | Group | IdpGroup)


class InexactName(UsageError):
    """A name that fits an identity, and is not its exact one. A deletion and `--skip-missing` do not pass over it."""

    near: Sequence[str] = ()


class Subject(NamedTuple):
    """Who a question is about."""

    label: str
    entity: Entity | None = None
    """An identity, certificate, group or IdP group. None for a root-like caller with no entry, or when unseen."""
    idp_groups: tuple[str, ...] | None = None
    """The IdP groups that the subject is in, as `idp_groups=` claims. None if the question does not say."""
    unseen: str = ""
    """Why lxauth cannot tell whether it exists."""


def claimed_idp_groups(value: str | None) -> tuple[str, ...] | None:
    """Split the value of `idp_groups=` into names. Return None if the key was not given."""
    return None if value is None else tuple(filter(None, (name.strip() for name in value.split(","))))


class Subjects:
    """Finds identities, groups and IdP groups by the words that people type for them."""

    def __init__(self, state: State) -> None:
        self._state = state

    @cached_property
    def exact(self) -> Subjects:
        """Return a resolver for a write or a policy, where only an identity's exact name selects it."""
        return _ExactSubjects(self._state)

    def __iter__(self) -> Iterator[Subject]:
        """Yield a subject for everyone who can log in: each identity, certificate and IdP group."""
        yield from map(self.of, self._state.identities.values())
        yield from map(self.of, self._state.idp_groups.values())

    def of(self, holder: Identity | Group | IdpGroup) -> Subject:
        """Return the subject for an identity, group or IdP group, with a label such as `group/ops`."""
        if isinstance(holder, Identity):
            return Subject(self._state.label(holder), holder.entity)
        prefix = "group" if isinstance(holder, Group) else "idp-group"
        return Subject(f"{prefix}/{holder.name}", holder.entity)

    def resolve(self, word: str) -> Subject:
        """Return the subject that the word names, or an unseen one if it may exist out of sight. Else raise."""
        state, prefix = self._state, word.partition("/")[0]
        if word == "me":
            caller = state.identities.get(state.caller.ref)
            return self.of(caller) if caller else Subject(state.caller.label)
        if holder := self._find_one(word, self._principals_named):
            return self.of(holder)
        if prefix in ("group", "oidc", *IDP_PREFIXES):
            state.server.require(Feature.GROUPS)
        if gap := self._why_unseen(prefix):
            return Subject(word, unseen=gap)
        raise self._unknown_name_error(f"no identity, certificate or group `{word}`", word)

    def short_name_notes(self, word: str, subject: Subject) -> tuple[Note, ...]:
        """Return a note that says whom a short name was taken to mean, or none if the word says so itself."""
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
        """Return whether the word fits any identity, group or IdP group in sight."""
        return bool(self._principals_named(word))

    def identity(self, word: str) -> Identity:
        """Return the identity or certificate that the word names, or raise `UnknownName` if none is in sight."""
        if word == "me" and self._state.caller.ref:
            return self._state.identities[self._state.caller.ref]
        if identity := self._find_one(word, self.identities):
            return identity
        message = f"no identity `{word}`"
        if word in self._state.group_named:
            raise UnknownName(message, "that is a group")
        if gap := self._why_unseen("tls"):
            raise UnknownName(message, gap)
        raise self._unknown_name_error(message, word)

    def group(self, word: str) -> Group:
        """Return the group that `NAME` or `group/NAME` names, or raise `UnknownName`."""
        groups = self._state.group_named
        for name in possible_spellings(word.removeprefix("group/")):
            if name in groups:
                return groups[name]
        self._state.server.require(Feature.GROUPS)
        if people := self.identities(word):
            own = quoted_list(sorted(self._state.groups[ref].name for ref in people[0].groups)) or "none"
            hint = f"that is an identity; its groups: {own}; `lxauth grant` takes it as {self._state.label(people[0])}"
            raise UnknownName(f"no group `{word}`", hint)
        near = nearest(word, groups)
        hint = suggestion(near) or self._why_unseen("group") or "`lxauth group list` shows the groups"
        raise UnknownName(f"no group `{word}`", hint, near=near)

    def idp_group(self, word: str) -> IdpGroup:
        """Return the IdP group that `NAME` or `idp-group/NAME` names, or raise `UnknownName`."""
        groups = self._state.idp_group_named
        for name in (*possible_spellings(word), *possible_spellings(word.removeprefix("idp-group/"))):
            if name in groups:
                return groups[name]
        self._state.server.require(Feature.GROUPS)
        near = nearest(word, groups)
        hint = suggestion(near) or self._why_unseen("idp-group") or "`lxauth idp-group list` shows them"
        raise UnknownName(f"no IdP group `{word}`", hint, near=near)

    def identities(self, word: str) -> list[Identity]:
        """Return every identity that `METHOD/NAME` or a bare name could mean."""
        prefix, slash, name = word.partition("/")
        if slash and prefix in METHODS:
            of_method = self._identities_of_method(name, METHODS[prefix])
            return [identity for identity in of_method if _fits_prefix(identity, prefix)]
        if slash and (of_new_method := self._identities_of_method(name, prefix)):
            return of_new_method
        identities: list[Identity] = []
        for method in ("tls", "oidc", "bearer"):
            identities += self._identities_of_method(word, method)
        if "@" not in word:
            identities += self._people_by_name.get(_folded(word), ())
            identities += self._with_fingerprint(word)
        return list(dict.fromkeys(identities))

    def _find_one(self, word: str, find: Callable[[str], Sequence[_Principal]]) -> _Principal | None:
        """Return what `find` gives for the first spelling of the word that fits, or None. Several are an error."""
        for spelling in possible_spellings(word):
            holders = find(spelling)
            if len(holders) > 1:
                labels = sorted(self._unambiguous_label(holder, word) for holder in holders)
                raise AmbiguousName(f"`{word}` could be {quoted_list(labels, 'or')}", "use one of those")
            if holders:
                return holders[0]
        return None

    def _unambiguous_label(self, holder: Identity | Group | IdpGroup, word: str) -> str:
        """Return the holder's label, or `METHOD/IDENTIFIER` if that label is the ambiguous word itself."""
        label = self.of(holder).label
        if label == word and isinstance(holder, Identity):
            return f"{holder.kind.method}/{holder.identifier}"
        return label

    def _principals_named(self, word: str) -> list[Identity | Group | IdpGroup]:
        """Return every identity, group and IdP group that the word could mean."""
        prefix, slash, name = word.partition("/")
        groups, idp_groups = self._state.group_named, self._state.idp_group_named
        if slash and prefix == "group":
            return [groups[name]] if name in groups else []
        if slash and prefix in IDP_PREFIXES:
            return [idp_groups[name]] if name in idp_groups else []
        namesakes: list[Group | IdpGroup] = [table[word] for table in (groups, idp_groups) if word in table]
        return [*self.identities(word), *namesakes]

    def _identities_of_method(self, name: str, method: str) -> list[Identity]:
        """Return the identities of one authentication method that the name fits.

        An identifier wins. Else a person goes by any of their names, and a certificate by its name or its fingerprint's
        start.
        """
        if identity := self._by_identifier.get((method, name)):
            return [identity]
        if method == "oidc":
            return self._people_by_name.get(_folded(name), [])
        named = self._by_name.get((method, name), [])
        if method != "tls" or (named and len(name) < _SHORTEST_EXACT_PREFIX):
            return named
        return list(dict.fromkeys([*named, *self._with_fingerprint(name)]))

    def _with_fingerprint(self, start: str) -> list[Identity]:
        """Return the TLS identities whose fingerprint starts so. A start that is too short, or not hex, fits none."""
        if len(start) < _SHORTEST_PREFIX or not _IS_HEX(start):
            return []
        certificates = (identity for identity in self._state.identities.values() if identity.kind.method == "tls")
        return [identity for identity in certificates if identity.identifier.startswith(start.lower())]

    @cached_property
    def _people_by_name(self) -> dict[str, list[Identity]]:
        """Return the OIDC identities, by each folded name that they go by."""
        people = (identity for identity in self._state.identities.values() if identity.kind.method == "oidc")
        return grouped((name, person) for person in people for name in _names_of_person(person))

    @cached_property
    def _labels_by_short_name(self) -> dict[str, list[str]]:
        """Return every subject's label, by the part of its name before any `@`."""
        labels = (subject.label for subject in (*self, *map(self.of, self._state.groups.values())))
        return grouped((label.partition("/")[2].partition("@")[0], label) for label in labels)

    @cached_property
    def _by_identifier(self) -> dict[tuple[str, str], Identity]:
        """Return the identities by their method and identifier."""
        return {(identity.kind.method, identity.identifier): identity for identity in self._state.identities.values()}

    @cached_property
    def _by_name(self) -> dict[tuple[str, str], list[Identity]]:
        """Return the identities by their method and name, which several may share."""
        by_name: dict[tuple[str, str], list[Identity]] = {}
        for identity in self._state.identities.values():
            by_name.setdefault((identity.kind.method, identity.name), []).append(identity)
        return by_name

    def _why_unseen(self, prefix: str) -> str:
        """Return why subjects with this prefix may exist out of lxauth's sight, or "" if it sees them all."""
        gaps = self._state.gaps
        if prefix in METHODS:
            return gaps.get("identity", "")
        if prefix in IDP_PREFIXES:
            return gaps.get("identity_provider_group", "")
        if prefix == "group":
            return gaps.get("group", "")
        return gaps.get("identity") or gaps.get("group", "")

    def _unknown_name_error(self, message: str, word: str) -> UnknownName:
        """Return the error for a subject that does not exist, with similar names as its hint."""
        bare_name = word.partition("/")[2] or word
        # Everyone's email ends alike, so only what comes before the `@` says who is near.
        short_name = bare_name.partition("@")[0]
        labels = self._labels_by_short_name
        similar_labels = (label for name in similar(short_name, list(labels)) for label in labels[name])
        near = nearest(word, similar_labels)
        if not near:
            near = [label for label in labels.get(short_name, ()) if label.partition("/")[2] == bare_name]
        hints = []
        if word.startswith("oidc/"):
            hints.append(FIRST_LOGIN)
        if suggested := suggestion(near):
            hints.append(suggested)
        if not hints:
            hints.append("a subject is oidc/EMAIL, tls/NAME, bearer/NAME, group/NAME, idp-group/NAME or me")
        return UnknownName(message, "; ".join(hints), near=near)


class _ExactSubjects(Subjects):
    """Finds subjects for a write or a policy, and refuses an identity's short name."""

    def identities(self, word: str) -> list[Identity]:
        """Return the identities that the word fits, and raise an error if it is the exact name of none of them."""
        fitting: list[Identity] = []
        for spelling in possible_spellings(word):
            fitting = super().identities(spelling)
            if fitting:
                break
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
    """Return whether a write may select the identity by this word.

    That takes a person's whole email. For any other identity it takes the name, or at least 12 characters of the
    identifier.
    """
    prefix, slash, unprefixed = word.partition("/")
    name = unprefixed if slash and identity.kind.method == METHODS.get(prefix, prefix) else word
    spellings = {name, unescaped(name)}
    if identity.kind.method == "oidc":  # People choose their own display names.
        return identity.identifier in spellings
    is_long_prefix = len(name) >= _SHORTEST_EXACT_PREFIX and identity.identifier.startswith(name.lower())
    return is_long_prefix or identity.name in spellings


def _fits_prefix(identity: Identity, prefix: str) -> bool:
    """Return whether the identity is of the kind that `cluster-link/` or `devlxd/` asks for. Other prefixes fit all."""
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
    """Return the name in a form that compares equal whatever its case and Unicode composition."""
    return unicodedata.normalize("NFC", name).casefold()

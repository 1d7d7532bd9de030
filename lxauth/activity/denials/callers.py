"""Finds the subject that `denials` is asked about among the callers of a log, which has only their identifiers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.activity.denials.questions import subject_word
from lxauth.activity.events.entries import Requestor
from lxauth.activity.events.logins import Credential, LoginFailure
from lxauth.errors import UnknownName, UsageError
from lxauth.state.principals import RightsSource
from lxauth.text.spelling import counted, quoted_list
from lxauth.words.phrase import SUBJECT_KEYS, split_keys


class Asked(NamedTuple):
    """The subject that a user typed, with the values of `idp_groups=` and `token=`."""

    word: str
    keys: dict[str, str]

    @property
    def claims(self) -> tuple[str, ...]:
        """The `key=value` words, as `check` and `why` take them."""
        return tuple(f"{key}={value}" for key, value in self.keys.items())


class Wanted(NamedTuple):
    """The caller whose refusals are wanted."""

    caller: str
    """The subject, as `subject_word` spells a logged caller."""
    notes: list[str]
    doubts: list[str]
    """Why its refusals may not be found under that name."""

    def is_named_by(self, failure: LoginFailure) -> bool:
        """Return whether a failed login named this caller."""
        return failure.claimed is not None and subject_word(failure.claimed) == self.caller

    def may_have_made(self, failure: LoginFailure) -> bool:
        """Return whether a failed login that names nobody may be this caller's. LXD names no refused certificate."""
        return self.caller.startswith("tls/") and failure.credential is not Credential.TOKEN


def parse_subject(words: str | Sequence[str] | None) -> Asked | None:
    """Parse a subject, or a list of a subject and its `idp_groups=` or `token=valid`. No words give None."""
    if isinstance(words, str):
        words = [words]
    if not words:
        return None
    names, keys = split_keys(words, names=1)
    if not names:
        raise UsageError(f"`{next(iter(keys))}=` describes a subject, and none is named", "put the subject before it")
    if len(names) > 1 or keys.keys() - {*SUBJECT_KEYS}:
        raise UsageError("`denials` takes one subject", "only `idp_groups=` and `token=valid` may follow it")
    return Asked(names[0], keys)


def resolve_caller(context: Context, word: str, logged: Iterable[Requestor] = ()) -> Wanted:
    """Return the caller that the subject which a user typed is in a log.

    A group is an error. An unknown name is too, unless it is among the `logged` callers.
    """
    logged_words = set(map(subject_word, logged))
    try:
        subject = context.subjects.resolve(word)
    except UnknownName:
        if word in logged_words:  # It is gone, and the list shows it by its identifier.
            return Wanted(word, [], [])
        raise
    if subject.entity and subject.entity.type not in ("identity", "certificate"):
        raise UsageError(
            f"{subject.label} is a group, and LXD logs only the identity that made a request", "name one of its members"
        )
    notes: list[str] = [*context.subjects.short_name_notes(word, subject)]
    if subject.unseen:
        doubt = f"lxauth cannot see {subject.label}, and a log has only whole emails, fingerprints and UUIDs"
        return Wanted(subject.label, notes, [] if subject.label in logged_words else [doubt])
    identity = context.state.identities.get(subject.entity.ref) if subject.entity else None
    caller = subject_word(Requestor(identity.kind.method, identity.identifier)) if identity else subject.label
    power = identity.kind.power if identity else RightsSource.ROOT
    if power is RightsSource.GROUPS:
        return Wanted(caller, notes, list(_lookalike_doubts(context, subject.label, caller, logged_words)))
    unlogged = f"{subject.label} is not a fine-grained identity, so LXD logs none of its refusals"
    if power is RightsSource.ROOT:  # It lacks no right.
        return Wanted(caller, [*notes, unlogged], [])
    return Wanted(caller, notes, [f"{unlogged}; use `lxauth why SUBJECT -- lxc ...`"])


def _lookalike_doubts(context: Context, label: str, caller: str, logged_words: set[str]) -> Iterator[str]:
    """Yield a doubt if a logged caller that is no identity now may be this caller: cut short, or before a renewal."""
    identities = context.state.identities.values()
    current = {subject_word(Requestor(identity.kind.method, identity.identifier)) for identity in identities}
    gone = sorted(logged_words - current)
    if starts := [word for word in gone if caller.startswith(word)]:
        yield f"the denials of {quoted_list(starts)} may be those of {label}, in lines that were cut"
    certificates = [word for word in gone if word.startswith("tls/")]
    if certificates and caller.startswith("tls/"):
        yield (
            f"the denials of {counted(len(certificates), 'certificate')} that LXD no longer has may be those of "
            f"{label} before a renewal; leave out the subject to see them"
        )

"""Looks up the names in a boundary's `only`. A name that does not select exactly one subject allows nobody."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Set

from lxauth.access.context import Context
from lxauth.access.paths.entrants import TOKEN_PREFIX, TRUST_PASSWORD, TRUSTED_CA, Crowd, token_key
from lxauth.errors import AmbiguousName, UnknownName, UsageError
from lxauth.policy.contents import Item, PolicyProblem
from lxauth.text.notes import Note, NoteKind
from lxauth.words.subjects import METHODS


def outsiders(crowd: Crowd, allowed: Set[str]) -> frozenset[str]:
    """Return the keys of the crowd's subjects that are allowed neither by name nor by a group that they are in."""
    if not crowd.memberships.isdisjoint(allowed):
        return frozenset()
    for candidates in crowd.unnamed_idp_groups:
        if candidates <= allowed:
            return frozenset()
    return crowd.keys - allowed


class AllowedLookup:
    """Turns lists of `only` into the keys of `Entrants`, and keeps the problems and warnings.

    A missing identity is only a warning, since identities come and go without the policy. A missing group is a
    problem, unless `skip_missing` is given.
    """

    def __init__(self, context: Context, skip_missing: bool, deleted: Collection[str] = ()) -> None:
        """`deleted` has the labels of the groups and IdP groups that a plan deletes."""
        self._context = context
        self._deleted = deleted
        self._skip_missing = skip_missing
        self._token_counts = Counter(token.name for token in context.state.trust_tokens())
        self._found: dict[str, str | UsageError] = {}
        self.problems: list[PolicyProblem] = []
        self.warnings: list[Note] = []

    def keys(self, only: Iterable[Item]) -> set[str]:
        """Return the keys of the subjects, groups and IdP groups that one boundary allows."""
        keys = set()
        token_lines: Counter[str] = Counter()
        for item in only:
            if item.text.startswith(TOKEN_PREFIX):
                token_lines[item.text.removeprefix(TOKEN_PREFIX)] += 1
            elif key := self._key(item):
                keys.add(key)
        for name, line_count in token_lines.items():
            # A second token of an allowed name must not pass for the first.
            if line_count >= self._token_counts[name]:
                keys.update(token_key(name, number + 1) for number in range(line_count))
        return keys

    def _key(self, item: Item) -> str:
        """Return the key of what an item names. If it names no one subject, record why and return ""."""
        if item.text not in self._found:
            try:
                self._found[item.text] = self._look_up(item.text)
            except UsageError as error:
                self._found[item.text] = error
        found = self._found[item.text]
        if isinstance(found, str):
            return found
        may_be_missing = self._skip_missing or item.text.partition("/")[0] in METHODS
        if isinstance(found, AmbiguousName):
            self.warnings.append(Note(f"{item.place}: this allows nobody, since {found}"))
        elif isinstance(found, UnknownName) and may_be_missing:
            self.warnings.append(Note(f"{item.place}: this allows nobody: {found}", NoteKind.NOT_FOUND))
        elif isinstance(found, UnknownName) and item.text in self._deleted:
            message = f"`--prune` deletes {item.text}; define it in the policy, or list it under `unmanaged`"
            self.problems.append(PolicyProblem(item.place, message))
        else:
            self.problems.append(PolicyProblem(item.place, str(found)))
        return ""

    def _look_up(self, name: str) -> str:
        """Return the key of the subject with this exact name, or "" if it is out of sight. Else raise."""
        if name in (TRUST_PASSWORD, TRUSTED_CA):
            return name
        if name == "me":
            raise UsageError("`me` depends on who runs it", "name an identity or a group")
        try:
            entity = self._context.subjects.exact.resolve(name).entity
        except UnknownName:
            # A certificate that is still to come may have its token already.
            if name.startswith("tls/") and self._token_counts[name.removeprefix("tls/")] == 1:
                return token_key(name.removeprefix("tls/"), 1)
            raise
        return entity.ref if entity else ""

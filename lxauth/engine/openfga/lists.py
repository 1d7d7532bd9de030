"""Complete lists. Read is paged and never cut short, and in a union-only model any one matching tuple is a grant."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from lxauth.engine.interface import Principal
from lxauth.engine.tuples import Tuple, members_of
from lxauth.model.model import Model
from lxauth.state.entity import type_of

_GROUPS = ("identity_provider_group", "group")
"""A member of the first can be a member of the second by that."""


class Lists:
    def __init__(self, model: Model, read: Callable[[str, str], Iterable[Tuple]]) -> None:
        """`read` takes a user and a type of object."""
        self._model = model
        self._read = read
        self._stored: dict[tuple[str, str], list[Tuple]] = {}

    def tuples_of(self, user: str) -> list[Tuple]:
        return [row for type in self._model.types for row in self._given(user, type)]

    def cover(self, principal: Principal, relation: str, type: str) -> set[str]:
        """The entities of the type, and the ancestors, on which a tuple gives the relation."""
        users = self._users(principal)
        found = set()
        for kind, relations in self._model.sources(type, relation).items():
            for user in users:
                found |= {row.object for row in self._given(user, kind) if row.relation in relations}
                if "member" in relations and "#" in user and type_of(user) == kind:
                    found.add(user.partition("#")[0])
        return found

    def below(self, cover: set[str], type: str) -> set[str]:
        """The entities of the type that a cover reaches through the store's own parent tuples."""
        own = {ref for ref in cover if type_of(ref) == type}
        parent = self._model.parents.get(type)
        above = self.below(cover - own, parent) if parent and cover - own else ()
        return own | {row.object for ref in above for row in self._tuples(ref, type) if row.relation == parent}

    def _users(self, principal: Principal) -> list[str]:
        users = dict.fromkeys([principal.user, *map(members_of, principal.memberships)])
        for type in _GROUPS:
            joiners = [user for user in users if type_of(user) != "group"]
            rows = [row for user in joiners for row in self._given(user, type) if row.relation == "member"]
            users |= dict.fromkeys(members_of(row.object) for row in rows)
        return list(users)

    def _given(self, user: str, type: str) -> list[Tuple]:
        """Only tuples that fit the model count, and a type where none could is not read."""
        kind = members_of(type_of(user)) if "#" in user else type_of(user)
        fitting = {name for name, rule in self._model.types[type].items() if kind in rule.direct}
        return [row for row in self._tuples(user, type) if row.relation in fitting] if fitting else []

    def _tuples(self, user: str, type: str) -> list[Tuple]:
        if (user, type) not in self._stored:
            # On SQLite, `group:1` also matches `group:1#member`.
            self._stored[user, type] = [row for row in self._read(user, type) if row.user == user]
        return self._stored[user, type]

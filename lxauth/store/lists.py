"""Makes complete lists from a store's tuples, where OpenFGA's ListObjects may cut them short.

Read is paged and never cut short, and in a model that has only unions, any one matching tuple is a grant.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from lxauth.engine.interface import Principal
from lxauth.engine.tuples import Tuple, members_of
from lxauth.model.model import Model
from lxauth.state.entity import type_of

_GROUP_TYPES = ("identity_provider_group", "group")
"""In this order, because a member of an IdP group can be a member of a group through it."""


class TupleLister:
    """Works out what a principal holds by reading a store's tuples, each set of them only once."""

    def __init__(self, model: Model, read: Callable[[str, str], Iterable[Tuple]]) -> None:
        """`read` takes a user and a type of object, and returns the stored tuples that match."""
        self._model = model
        self._read = read
        self._stored: dict[tuple[str, str], list[Tuple]] = {}

    def tuples_of(self, user: str) -> list[Tuple]:
        """Return the stored tuples that have exactly this user and fit the model, on objects of any type."""
        return [row for type in self._model.types for row in self._valid_tuples(user, type)]

    def granting_refs(self, principal: Principal, relation: str, type: str) -> set[str]:
        """Return the entities of a type, and the ancestors, on which a tuple gives a principal the relation."""
        users = self._users_of(principal)
        refs = set()
        for source_type, relations in self._model.sources(type, relation).items():
            for user in users:
                refs |= {row.object for row in self._valid_tuples(user, source_type) if row.relation in relations}
                if "member" in relations and "#" in user and type_of(user) == source_type:
                    refs.add(user.partition("#")[0])  # A group's members need no tuple to be members of it.
        return refs

    def entities_under(self, refs: set[str], type: str) -> set[str]:
        """Return the entities of a type that are among `refs`, or below one of them by the store's parent tuples."""
        entities = {ref for ref in refs if type_of(ref) == type}
        ancestors = refs - entities
        parent_type = self._model.parents.get(type)
        if parent_type and ancestors:
            for parent in self.entities_under(ancestors, parent_type):
                entities.update(row.object for row in self._stored_tuples(parent, type) if row.relation == parent_type)
        return entities

    def _users_of(self, principal: Principal) -> list[str]:
        """Return every user that a principal counts as: itself, and the members of its IdP groups and groups."""
        users = dict.fromkeys([principal.user, *map(members_of, principal.memberships)])
        for group_type in _GROUP_TYPES:
            possible_members = [user for user in users if type_of(user) != "group"]
            for user in possible_members:
                memberships = (row for row in self._valid_tuples(user, group_type) if row.relation == "member")
                users |= dict.fromkeys(members_of(row.object) for row in memberships)
        return list(users)

    def _valid_tuples(self, user: str, type: str) -> list[Tuple]:
        """Return a user's stored tuples on a type of object that fit the model. If none could, nothing is read."""
        user_type = members_of(type_of(user)) if "#" in user else type_of(user)
        relations = {name for name, rule in self._model.types[type].items() if user_type in rule.direct}
        if not relations:
            return []
        return [row for row in self._stored_tuples(user, type) if row.relation in relations]

    def _stored_tuples(self, user: str, type: str) -> list[Tuple]:
        """Return all of a user's stored tuples on a type of object, which are read from the store on first use."""
        if (user, type) not in self._stored:
            # On SQLite, `group:1` also matches `group:1#member`.
            self._stored[user, type] = [row for row in self._read(user, type) if row.user == user]
        return self._stored[user, type]

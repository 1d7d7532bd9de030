"""Puts tuple questions to a store. No answer is given before the store is seen not to have moved meanwhile."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TypeVar

from lxauth.engine.interface import Check, Expansion, Principal
from lxauth.engine.tuples import Tuple, members_of
from lxauth.errors import StoreError
from lxauth.model.model import Model
from lxauth.state.entity import SERVER, Entity, type_of
from lxauth.store.api import Query, Store
from lxauth.store.contents import Contents
from lxauth.store.marker import Marker
from lxauth.store.status import Condition, read_marker
from lxauth.store.transport import Rejected

# MERGED (lists): Complete lists. Read is paged and never cut short, and in a union-only model any one matching tuple is a grant.  # noqa: E501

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


T = TypeVar("T")
_PER_BATCH = 10
"""A batch shares one deadline, which 50 checks of LXD's model can exceed."""
_MOST_MEMBERSHIPS = 96
"""A query takes 100 contextual tuples, and some may go to an entity's ancestors."""


class StoreEngine:
    def __init__(self, store: Store, contents: Contents, marker: Marker, condition: Condition) -> None:
        self.contents = contents
        self.is_outdated = False
        self._store = store
        self._marker = marker
        self._condition = condition
        self._indexes = contents.state.inventory.indexes
        self._lists = Lists(contents.model, self._read)
        self._allowed: dict[Query, bool] = {}
        self._expansions: dict[tuple[str, str], Expansion] = {}
        self._covers: dict[tuple[Principal, str, str], set[str]] = {}
        self._has_asked = False

    def check(self, principal: Principal, relation: str, entity: Entity) -> bool:
        return self._confirmed(any(map(self._check, self._queries(Check(principal, relation, entity)))))

    def anticipate(self, checks: Iterable[Check]) -> None:
        """An item that fails stays unanswered, so `check` sends it again by itself."""
        queries = (query for check in checks for query in self._queries(check))
        for batch in _chunks([query for query in dict.fromkeys(queries) if query not in self._allowed], _PER_BATCH):
            self._has_asked = True
            answers = self._store.batch_check(self._marker.model_id, batch)
            self._allowed |= answers
            if not answers:  # More batches would only bury a server that is already too slow.
                return

    def expand(self, relation: str, entity: Entity) -> Expansion:
        """Fetches every level at once: a walk needs them all, and one confirmation then covers them."""
        waiting = [(relation, entity.ref)]
        while waiting:
            node = waiting.pop()
            if node not in self._expansions:
                self._has_asked = True
                found = self._store.expand(self._marker.model_id, *node, self._ancestry(entity))
                self._expansions[node] = found
                waiting += found.usersets
                waiting += [("member", user.partition("#")[0]) for user in found.users if "#" in user]
        return self._confirmed(self._expansions[relation, entity.ref])

    def list_objects(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        """ListObjects cuts its answer without a sign, at limits that no client can read, so Read completes it."""
        if (principal, relation, type) not in self._covers:
            cover = self._lists.cover(principal, relation, type)
            if self._condition.name != "current":  # LXD's entities may not be the store's.
                cover = self._lists.below(cover, type)
            elif SERVER.ref not in cover:
                self._require_covered(self._listed(principal, relation, type), cover, type)
            self._covers[principal, relation, type] = cover
        return self._confirmed(self._covers[principal, relation, type])

    def read(self, user: str) -> Iterable[Tuple]:
        return self._confirmed(self._lists.tuples_of(user))

    def _check(self, query: Query) -> bool:
        if query not in self._allowed:
            self._has_asked = True
            self._allowed[query] = self._store.check(self._marker.model_id, query)
        return self._allowed[query]

    def _read(self, user: str, type: str) -> Iterable[Tuple]:
        self._has_asked = True
        return self._store.read(user=user, object=f"{type}:")

    def _listed(self, principal: Principal, relation: str, type: str) -> Iterator[str]:
        self._has_asked = True
        for user, context in _parts(principal):
            try:
                yield from self._store.list_objects(self._marker.model_id, user, relation, type, context)
            except Rejected as error:
                if error.code not in ("deadline_exceeded", "resource_exhausted"):  # Other ways to cut a list.
                    raise

    def _require_covered(self, listed: Iterable[str], cover: set[str], type: str) -> None:
        known = self._indexes[type].by_ref if type in self._indexes else {}
        for ref in listed:
            if ref not in cover and not (ref in known and any(level.ref in cover for level in known[ref].lineage)):
                self._confirmed(None)
                hint = "compare it in full with `lxauth store sync --force`"
                raise StoreError(f"store {self._store.id} lists {ref}, which its tuples do not give", hint)

    def _queries(self, check: Check) -> Iterator[Query]:
        ancestry = self._ancestry(check.entity)
        for user, context in _parts(check.principal):
            yield Query(Tuple(user, check.relation, check.entity.ref), (*context, *ancestry))

    def _ancestry(self, entity: Entity) -> tuple[Tuple, ...]:
        """The parent tuples of an entity that LXD does not list, and that no sync has therefore written."""
        return tuple(
            Tuple(level.parent.ref, level.parent.type, level.ref)
            for level in entity.lineage
            if level.parent
            and level.type in self.contents.model.parents
            and level.ref not in self._indexes[level.type].by_ref
        )

    def _confirmed(self, answer: T) -> T:
        if self._has_asked:
            if self._condition.name == "current":
                self.is_outdated = self._store.has_changed(self._condition.log_end)
            else:
                self.is_outdated = read_marker(self._store) != self._marker
            if self.is_outdated:
                raise StoreError(f"store {self._store.id} changed while it was being asked", "ask again")
            self._has_asked = False
        return answer


def _parts(principal: Principal) -> list[tuple[str, tuple[Tuple, ...]]]:
    """Users with contextual tuples. The model has only unions, so the principal holds what any one of them holds."""
    user, memberships = principal.user, list(dict.fromkeys(principal.memberships))
    if type_of(user) != "identity" or not memberships:
        return [(one, ()) for one in (user, *map(members_of, memberships))]
    context = [Tuple(user, "member", ref) for ref in memberships]
    return [(user, tuple(chunk)) for chunk in _chunks(context, _MOST_MEMBERSHIPS)]


def _chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))

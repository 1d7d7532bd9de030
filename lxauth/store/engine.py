"""The engine that asks an OpenFGA store. Before each answer, it checks that the store did not change meanwhile."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeVar

from lxauth.engine.interface import Check, Expansion, Principal
from lxauth.engine.tuples import Tuple, members_of
from lxauth.errors import StoreError
from lxauth.state.entity import SERVER, Entity, type_of
from lxauth.store.api import Query, Store
from lxauth.store.contents import Contents
from lxauth.store.lists import TupleLister
from lxauth.store.marker import Marker
from lxauth.store.status import Condition, read_marker
from lxauth.store.transport import Rejected

T = TypeVar("T")
_PER_BATCH = 10
"""A batch shares one deadline, which 50 checks of LXD's model can exceed."""
_MOST_MEMBERSHIPS = 96
"""A query takes 100 contextual tuples, and some may go to an entity's ancestors."""


class StoreEngine:
    """An `Engine` that answers from an OpenFGA store, and remembers each answer."""

    def __init__(self, store: Store, contents: Contents, marker: Marker, condition: Condition) -> None:
        self.contents = contents
        self.is_outdated = False
        """Whether the store has been seen to change since this engine was made."""
        self._store = store
        self._marker = marker
        self._condition = condition
        self._indexes = contents.state.inventory.indexes
        self._lister = TupleLister(contents.model, self._read_tuples)
        self._answers: dict[Query, bool] = {}
        self._expansions: dict[tuple[str, str], Expansion] = {}
        self._lists: dict[tuple[Principal, str, str], set[str]] = {}
        self._has_asked = False
        """Whether the store has been asked anything since it was last seen to be unchanged."""

    def check(self, principal: Principal, relation: str, entity: Entity) -> bool:
        """Return whether the store gives a principal a relation on an entity."""
        is_allowed = any(map(self._answer, self._queries_for(Check(principal, relation, entity))))
        self._require_unchanged_store()
        return is_allowed

    def anticipate(self, checks: Iterable[Check]) -> None:
        """Send checks that are about to be asked in batches, and remember their answers.

        A check that fails stays unanswered, so `check` sends it again by itself.
        """
        queries = dict.fromkeys(query for check in checks for query in self._queries_for(check))
        unanswered = [query for query in queries if query not in self._answers]
        for batch in _chunks(unanswered, _PER_BATCH):
            self._has_asked = True
            answers = self._store.batch_check(self._marker.model_id, batch)
            self._answers |= answers
            if not answers:  # More batches would only bury a server that is already too slow.
                return

    def expand(self, relation: str, entity: Entity) -> Expansion:
        """Return one level of who has a relation on an entity: its direct users, and the relations that give it.

        The deeper levels are fetched too: a walk needs them all, and one look at the change log then covers them.
        """
        waiting = [(relation, entity.ref)]
        while waiting:
            node = waiting.pop()
            if node in self._expansions:
                continue
            self._has_asked = True
            expansion = self._store.expand(self._marker.model_id, *node, self._unsynced_parent_tuples(entity))
            self._expansions[node] = expansion
            waiting += expansion.usersets
            waiting += [("member", user.partition("#")[0]) for user in expansion.users if "#" in user]
        self._require_unchanged_store()
        return self._expansions[relation, entity.ref]

    def list_objects(self, principal: Principal, relation: str, type: str) -> Collection[str]:
        """Return the refs of the entities of a type, or of their ancestors, on which a principal has a relation.

        ListObjects cuts its answer without a sign, at limits that no client can read. So the list is made from the
        tuples, and ListObjects only checks it.
        """
        if (principal, relation, type) not in self._lists:
            refs = self._lister.granting_refs(principal, relation, type)
            if not self._condition.is_current:  # LXD's entities may not be the store's.
                refs = self._lister.entities_under(refs, type)
            elif SERVER.ref not in refs:
                self._require_covered(self._listed_by_server(principal, relation, type), refs, type)
            self._lists[principal, relation, type] = refs
        self._require_unchanged_store()
        return self._lists[principal, relation, type]

    def read(self, user: str) -> Iterable[Tuple]:
        """Return the store's tuples whose user is exactly this one."""
        tuples = self._lister.tuples_of(user)
        self._require_unchanged_store()
        return tuples

    def _answer(self, query: Query) -> bool:
        """Return the answer to one check, from memory or else from the store."""
        if query not in self._answers:
            self._has_asked = True
            self._answers[query] = self._store.check(self._marker.model_id, query)
        return self._answers[query]

    def _read_tuples(self, user: str, type: str) -> Iterable[Tuple]:
        """Read a user's tuples on one type of object from the store."""
        self._has_asked = True
        return self._store.read(user=user, object=f"{type}:")

    def _listed_by_server(self, principal: Principal, relation: str, type: str) -> Iterator[str]:
        """Yield the objects that OpenFGA's ListObjects gives for a principal, which may be only some of them."""
        self._has_asked = True
        for user, context in _users_with_context(principal):
            try:
                yield from self._store.list_objects(self._marker.model_id, user, relation, type, context)
            except Rejected as error:
                if error.code not in ("deadline_exceeded", "resource_exhausted"):  # Other ways to cut a list.
                    raise

    def _require_covered(self, listed: Iterable[str], granting: set[str], type: str) -> None:
        """Raise `StoreError` if OpenFGA listed an entity that is neither among the `granting` refs nor below one."""
        known = self._indexes[type].by_ref if type in self._indexes else {}
        for ref in listed:
            if ref in granting:
                continue
            if ref in known and any(level.ref in granting for level in known[ref].lineage):
                continue
            self._require_unchanged_store()
            hint = "compare it in full with `lxauth store sync --force`"
            raise StoreError(f"store {self._store.id} lists {ref}, which its tuples do not give", hint)

    def _queries_for(self, check: Check) -> Iterator[Query]:
        """Yield the queries to OpenFGA that make up one check. It is allowed if any of them is."""
        parent_tuples = self._unsynced_parent_tuples(check.entity)
        for user, context in _users_with_context(check.principal):
            yield Query(Tuple(user, check.relation, check.entity.ref), (*context, *parent_tuples))

    def _unsynced_parent_tuples(self, entity: Entity) -> tuple[Tuple, ...]:
        """Return the parent tuples of an entity and its ancestors that no sync wrote, as LXD does not list them."""
        tuples = []
        for level in entity.lineage:
            if level.parent is None or level.type not in self.contents.model.parents:
                continue
            if level.ref not in self._indexes[level.type].by_ref:
                tuples.append(Tuple(level.parent.ref, level.parent.type, level.ref))
        return tuple(tuples)

    def _require_unchanged_store(self) -> None:
        """Raise `StoreError` if the store has changed since this engine was made. It looks only after new questions."""
        if not self._has_asked:
            return
        if self._condition.is_current:
            self.is_outdated = self._store.has_changed(self._condition.log_end)
        else:
            self.is_outdated = read_marker(self._store) != self._marker
        if self.is_outdated:
            raise StoreError(f"store {self._store.id} changed while it was being asked", "ask again")
        self._has_asked = False


def _users_with_context(principal: Principal) -> list[tuple[str, tuple[Tuple, ...]]]:
    """Split a principal into users, each with few enough contextual tuples for one query.

    The model has only unions, so the principal holds what any one of them holds.
    """
    memberships = list(dict.fromkeys(principal.memberships))
    if type_of(principal.user) != "identity" or not memberships:
        return [(user, ()) for user in (principal.user, *map(members_of, memberships))]
    context = [Tuple(principal.user, "member", ref) for ref in memberships]
    return [(principal.user, tuple(chunk)) for chunk in _chunks(context, _MOST_MEMBERSHIPS)]


def _chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    """Split a sequence into consecutive slices of at most `size` items."""
    return (items[start : start + size] for start in range(0, len(items), size))

"""OpenFGA's endpoints. A reply becomes typed values here, or an error: never a default."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from msgspec import UNSET

from lxauth.engine.interface import Expansion
from lxauth.engine.tuples import Tuple
from lxauth.errors import StoreError
from lxauth.model.dsl import ModelJson, without_server_defaults
from lxauth.store import replies
from lxauth.store.connection import ULID
from lxauth.store.transport import NOT_OPENFGA, Rejected, Transport, decode_reply

T = TypeVar("T")
_PAGE_SIZE = 100
_UNCACHED = {"consistency": "HIGHER_CONSISTENCY"}


class TupleChange(NamedTuple):
    """The writing or the deletion of one tuple."""

    is_write: bool
    tuple: Tuple


class Query(NamedTuple):
    """One check, as OpenFGA takes it."""

    asked: Tuple
    context: tuple[Tuple, ...] = ()
    """Contextual tuples, which count for this check only."""


class OpenFgaServer:
    """An OpenFGA server, which has any number of stores."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport

    def call(self, method: str, path: str, body: object, shape: type[T], retry: bool = True) -> T:
        """Send a request and return its reply as a value of the given shape, or raise `StoreError`."""
        reply = decode_reply(self.transport.request(method, path, body, retry), shape)
        if reply is None:
            raise self.unexpected_reply()
        return reply

    def unexpected_reply(self) -> StoreError:
        """Return the error for a reply that OpenFGA would not have sent."""
        return StoreError(f"the reply of {self.transport.url} is not OpenFGA's", NOT_OPENFGA)

    def require_id(self, value: object) -> str:
        """Return a value from a reply if it has the form of a store's or model's ID, or else raise `StoreError`."""
        if isinstance(value, str) and ULID.fullmatch(value):
            return value
        raise self.unexpected_reply()

    def all_pages(self, fetch_page: Callable[[str], tuple[list[T], str]]) -> Iterator[T]:
        """Yield the items of every page. `fetch_page` takes a token, and returns a page's items and the next token."""
        token = ""
        seen_tokens = set()
        while True:
            items, token = fetch_page(token)
            yield from items
            if not token:
                return
            if token in seen_tokens:
                raise self.unexpected_reply()
            seen_tokens.add(token)

    def stores_named(self, name: str) -> list[Store]:
        """Return the stores that have this name, oldest first."""

        def fetch_page(token: str) -> tuple[list[str], str]:
            """Return the IDs of the matching stores on one page, and the next page's token."""
            page = self.call("GET", _page_path("/stores", token, name=name), None, replies.StorePage)
            return [self.require_id(store.id) for store in page.stores if store.name == name], page.continuation_token

        return [Store(self, id) for id in sorted(self.all_pages(fetch_page))]

    def create_store(self, name: str) -> Store:
        """Create a store. The request is never repeated, since each would make one."""
        reply = self.call("POST", "/stores", {"name": name}, replies.Identified, retry=False)
        return Store(self, self.require_id(reply.id))

    def existing_store(self, id: str) -> Store:
        """Return the store with this ID, and raise `StoreError` if the server has none.

        Only this request tells: a deleted store goes on answering all others.
        """
        try:
            reply = self.call("GET", f"/stores/{id}", None, replies.Identified)
        except Rejected as error:
            if error.code != "store_id_not_found":
                raise
            hint = "if it was deleted, unset FGA_STORE_ID and run `lxauth store sync` for a new one"
            raise StoreError(f"OpenFGA at {self.transport.url} has no store {id}", hint) from None
        self.require_id(reply.id)
        return Store(self, id)


class Store:
    """One store on an OpenFGA server: its models, its tuples and their change log."""

    def __init__(self, server: OpenFgaServer, id: str) -> None:
        self.server = server
        self.id = id

    def delete(self) -> None:
        """Delete the whole store from the server."""
        self.server.transport.request("DELETE", f"/stores/{self.id}")

    def matching_model_id(self, wanted: ModelJson) -> str:
        """Return the ID of the store's latest model if it means the same as `wanted`. Otherwise it is empty."""
        page = self.server.call("GET", f"/stores/{self.id}/authorization-models?page_size=1", None, replies.ModelPage)
        if not page.authorization_models:
            return ""
        latest = page.authorization_models[0]
        id = self.server.require_id(latest.get("id"))
        return id if without_server_defaults(latest) == without_server_defaults(wanted) else ""

    def write_model(self, model: object) -> str:
        """Add a model to the store, and return its ID."""
        reply = self._post("authorization-models", model, replies.WrittenModel)
        return self.server.require_id(reply.authorization_model_id)

    def write(self, model_id: str, deletes: Sequence[Tuple], writes: Sequence[Tuple]) -> None:
        """Delete and write tuples in one transaction.

        It fails whole if a tuple to delete is missing, or one to write is there.
        """
        body: dict[str, Any] = {}
        if deletes:
            body["deletes"] = _tuples_json(deletes)
        if writes:
            body["writes"] = _tuples_json(writes)
        body["authorization_model_id"] = model_id
        self._post("write", body, replies.Empty)

    def read(self, **key: str) -> Iterator[Tuple]:
        """Yield the stored tuples that match a `user` and an `object`, or all of them, a page at a time."""
        body: dict[str, Any] = {"page_size": _PAGE_SIZE, **_UNCACHED}
        if key:
            body["tuple_key"] = key

        def fetch_page(token: str) -> tuple[list[Tuple], str]:
            """Return the tuples on one page, and the next page's token."""
            page = self._post("read", {**body, "continuation_token": token}, replies.TuplePage)
            return [stored.key.as_tuple() for stored in page.tuples], page.continuation_token

        return self.server.all_pages(fetch_page)

    def changes(self, token: str) -> tuple[list[TupleChange], str]:
        """Return the page of the change log that follows `token`, and the token of that page's end."""
        page = self.server.call("GET", _page_path(f"/stores/{self.id}/changes", token), None, replies.ChangePage)
        if not page.changes:
            return [], token
        if page.continuation_token in ("", token):  # A log that does not advance would be read for ever.
            raise self.server.unexpected_reply()
        changes = [
            TupleChange(change.operation == "TUPLE_OPERATION_WRITE", change.tuple_key.as_tuple())
            for change in page.changes
        ]
        return changes, page.continuation_token

    def has_changed(self, token: str) -> bool:
        """Return whether the change log has any entry after `token`."""
        changes, _ = self.changes(token)
        return bool(changes)

    def all_changes(self, token: str) -> tuple[list[TupleChange], str]:
        """Return every entry of the change log after `token`, and the token of the log's end."""
        changes: list[TupleChange] = []
        while True:
            page, token = self.changes(token)
            if not page:
                return changes, token
            changes += page

    def check(self, model_id: str, query: Query) -> bool:
        """Ask OpenFGA whether a user has a relation on an object."""
        return self._ask("check", model_id, _query_json(query), replies.CheckResult).allowed

    def batch_check(self, model_id: str, queries: Sequence[Query]) -> dict[Query, bool]:
        """Send several checks in one request, and return each one's answer. A check that failed is left out."""
        checks = [{**_query_json(query), "correlation_id": str(index)} for index, query in enumerate(queries)]
        results = self._ask("batch-check", model_id, {"checks": checks}, replies.BatchResult).result
        answers = {}
        for index, query in enumerate(queries):
            result = results.get(str(index))
            if result is None:
                raise self.server.unexpected_reply()
            if result.error:
                continue
            if result.allowed is UNSET:
                raise self.server.unexpected_reply()
            answers[query] = result.allowed
        return answers

    def list_objects(self, model_id: str, user: str, relation: str, type: str, context: Sequence[Tuple]) -> list[str]:
        """Return the objects of a type on which a user has a relation. The server may cut this short, silently."""
        body = {"user": user, "relation": relation, "type": type, "contextual_tuples": _tuples_json(context)}
        return self._ask("list-objects", model_id, body, replies.ObjectList).objects

    def expand(self, model_id: str, relation: str, object: str, context: Sequence[Tuple]) -> Expansion:
        """Return one level of who has a relation on an object: its direct users, and the relations that give it."""
        body = {"tuple_key": {"relation": relation, "object": object}, "contextual_tuples": _tuples_json(context)}
        root = self._ask("expand", model_id, body, replies.ExpandResult).tree.root
        users: list[str] = []
        usersets: list[tuple[str, str]] = []
        for leaf in self._leaves_of(root):
            if leaf.users is not UNSET:
                users += leaf.users.users
            elif leaf.computed is not UNSET:
                usersets.append(self._split_userset(leaf.computed))
            elif leaf.tuple_to_userset is not UNSET:
                usersets += map(self._split_userset, leaf.tuple_to_userset.computed)
            else:
                raise self.server.unexpected_reply()
        return Expansion(tuple(sorted(users)), tuple(usersets))

    def _leaves_of(self, root: replies.Root) -> list[replies.Leaf]:
        """Return the leaves of an expanded relation: those of its union, or its only one."""
        if root.union is not UNSET:
            return [node.leaf for node in root.union.nodes]
        if root.leaf is not UNSET:
            return [root.leaf]
        raise self.server.unexpected_reply()

    def _split_userset(self, computed: replies.Computed) -> tuple[str, str]:
        """Split `OBJECT#RELATION` into the relation and the object, in that order."""
        if computed.userset.count("#") != 1:
            raise self.server.unexpected_reply()
        ref, relation = computed.userset.split("#")
        return relation, ref

    def _ask(self, endpoint: str, model_id: str, body: dict[str, Any], shape: type[T]) -> T:
        """POST a question under one model, past OpenFGA's cache, and return the reply in the given shape."""
        return self._post(endpoint, {**body, **_UNCACHED, "authorization_model_id": model_id}, shape)

    def _post(self, endpoint: str, body: object, shape: type[T]) -> T:
        """POST to one of this store's endpoints, and return the reply in the given shape."""
        return self.server.call("POST", f"/stores/{self.id}/{endpoint}", body, shape)


def _page_path(path: str, token: str, **query: str) -> str:
    """Return a path with the query string that asks for the page after a continuation token."""
    return f"{path}?{urlencode({**query, 'page_size': _PAGE_SIZE, 'continuation_token': token})}"


def _query_json(query: Query) -> dict[str, Any]:
    """Return a check and its contextual tuples in the form of a request's body."""
    return {"tuple_key": query.asked._asdict(), "contextual_tuples": _tuples_json(query.context)}


def _tuples_json(tuples: Sequence[Tuple]) -> dict[str, Any]:
    """Return tuples in the form that a request's body takes them."""
    return {"tuple_keys": [row._asdict() for row in tuples]}

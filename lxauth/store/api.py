"""OpenFGA's endpoints. A reply becomes typed values here, or an error: never a default."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from lxauth.engine.interface import Expansion
from lxauth.engine.tuples import Tuple
from lxauth.errors import StoreError
from lxauth.model.dsl import ModelJson, essence
from lxauth.store.connection import ULID
from lxauth.store.transport import NOT_OPENFGA, Rejected, Transport
from lxauth.text.shapes import WRONG_SHAPE, checked, checked_texts

T = TypeVar("T")
_PAGE_SIZE = 100
_FRESH = {"consistency": "HIGHER_CONSISTENCY"}
_IS_WRITE = {"TUPLE_OPERATION_WRITE": True, "TUPLE_OPERATION_DELETE": False}


class TupleChange(NamedTuple):
    is_write: bool
    tuple: Tuple


class Query(NamedTuple):
    asked: Tuple
    context: tuple[Tuple, ...] = ()


class OpenFgaServer:
    def __init__(self, transport: Transport) -> None:
        self.transport = transport

    def call(self, method: str, path: str, body: object, parse: Callable[[Any], T], retry: bool = True) -> T:
        reply = self.transport.request(method, path, body, retry)
        try:
            return parse(reply)
        except WRONG_SHAPE:
            raise self.misunderstood() from None

    def misunderstood(self) -> StoreError:
        return StoreError(f"the reply of {self.transport.url} is not OpenFGA's", NOT_OPENFGA)

    def pages(self, page: Callable[[str], tuple[list[T], str]]) -> Iterator[T]:
        token, seen = "", set()
        while True:
            items, token = page(token)
            yield from items
            if not token:
                return
            if token in seen:
                raise self.misunderstood()
            seen.add(token)

    def stores_named(self, name: str) -> list[Store]:
        """Oldest first."""

        def parse(reply: Any) -> tuple[list[str], str]:
            return [_id(row["id"]) for row in checked(list, reply["stores"]) if row["name"] == name], _token(reply)

        ids = self.pages(lambda token: self.call("GET", _paged("/stores", token, name=name), None, parse))
        return [Store(self, id) for id in sorted(ids)]

    def create_store(self, name: str) -> Store:
        return Store(self, self.call("POST", "/stores", {"name": name}, lambda reply: _id(reply["id"]), retry=False))

    def existing_store(self, id: str) -> Store:
        """Only this request tells: a deleted store goes on answering all others."""
        try:
            self.call("GET", f"/stores/{id}", None, lambda reply: _id(reply["id"]))
        except Rejected as error:
            if error.code != "store_id_not_found":
                raise
            hint = "if it was deleted, unset FGA_STORE_ID and run `lxauth store sync` for a new one"
            raise StoreError(f"OpenFGA at {self.transport.url} has no store {id}", hint) from None
        return Store(self, id)


class Store:
    def __init__(self, server: OpenFgaServer, id: str) -> None:
        self.server = server
        self.id = id

    def delete(self) -> None:
        self.server.transport.request("DELETE", f"/stores/{self.id}")

    def model_like(self, wanted: ModelJson) -> str:
        """The ID of the latest model if it means the same as this one. Otherwise empty."""

        def parse(reply: Any) -> str:
            latest = {_id(model["id"]): model for model in checked(list, reply["authorization_models"])[:1]}
            return next((id for id, model in latest.items() if essence(model) == essence(wanted)), "")

        return self.server.call("GET", f"/stores/{self.id}/authorization-models?page_size=1", None, parse)

    def write_model(self, model: object) -> str:
        return self._post("authorization-models", model, lambda reply: _id(reply["authorization_model_id"]))

    def write(self, model_id: str, deletes: Sequence[Tuple], writes: Sequence[Tuple]) -> None:
        """One transaction. It fails whole if a tuple to delete is missing, or one to write is there."""
        halves = {name: _keys(rows) for name, rows in (("deletes", deletes), ("writes", writes)) if rows}
        self._post("write", {**halves, "authorization_model_id": model_id}, lambda reply: checked(dict, reply))

    def read(self, **key: str) -> Iterator[Tuple]:
        """Every page of the stored tuples that match."""

        def parse(reply: Any) -> tuple[list[Tuple], str]:
            return [_tuple(row["key"]) for row in checked(list, reply["tuples"])], _token(reply)

        body = {"page_size": _PAGE_SIZE, **_FRESH, **({"tuple_key": key} if key else {})}
        return self.server.pages(lambda token: self._post("read", {**body, "continuation_token": token}, parse))

    def changes(self, token: str) -> tuple[list[TupleChange], str]:
        """One page of the change log, and the token of its end."""

        def parse(reply: Any) -> tuple[list[TupleChange], str]:
            rows = checked(list, reply["changes"])
            changes = [TupleChange(_IS_WRITE[row["operation"]], _tuple(row["tuple_key"])) for row in rows]
            end = _token(reply)
            if changes and end in ("", token):
                raise ValueError("the log does not advance")
            return changes, end if changes else token

        return self.server.call("GET", _paged(f"/stores/{self.id}/changes", token), None, parse)

    def has_changed(self, token: str) -> bool:
        changes, _ = self.changes(token)
        return bool(changes)

    def all_changes(self, token: str) -> tuple[list[TupleChange], str]:
        changes: list[TupleChange] = []
        while True:
            page, token = self.changes(token)
            if not page:
                return changes, token
            changes += page

    def check(self, model_id: str, query: Query) -> bool:
        return self._ask("check", model_id, _query(query), lambda reply: checked(bool, reply["allowed"]))

    def batch_check(self, model_id: str, queries: Sequence[Query]) -> dict[Query, bool]:
        """An item that failed is left out."""

        def parse(reply: Any) -> dict[Query, bool]:
            results = ((query, reply["result"][str(index)]) for index, query in enumerate(queries))
            return {query: checked(bool, result["allowed"]) for query, result in results if not result.get("error")}

        checks = [{**_query(query), "correlation_id": str(index)} for index, query in enumerate(queries)]
        return self._ask("batch-check", model_id, {"checks": checks}, parse)

    def list_objects(self, model_id: str, user: str, relation: str, type: str, context: Sequence[Tuple]) -> list[str]:
        """The server may cut this short, and does not say so."""
        body = {"user": user, "relation": relation, "type": type, "contextual_tuples": _keys(context)}
        return self._ask("list-objects", model_id, body, lambda reply: list(checked_texts(reply["objects"])))

    def expand(self, model_id: str, relation: str, object: str, context: Sequence[Tuple]) -> Expansion:
        body = {"tuple_key": {"relation": relation, "object": object}, "contextual_tuples": _keys(context)}
        return self._ask("expand", model_id, body, lambda reply: _expansion(reply["tree"]["root"]))

    def _ask(self, endpoint: str, model_id: str, body: dict[str, Any], parse: Callable[[Any], T]) -> T:
        return self._post(endpoint, {**body, **_FRESH, "authorization_model_id": model_id}, parse)

    def _post(self, endpoint: str, body: object, parse: Callable[[Any], T]) -> T:
        return self.server.call("POST", f"/stores/{self.id}/{endpoint}", body, parse)


def _expansion(root: Any) -> Expansion:
    users: list[str] = []
    usersets: list[str] = []
    for node in checked(list, root["union"]["nodes"]) if "union" in root else [root]:
        leaf = node["leaf"]
        if "users" in leaf:
            users += checked_texts(leaf["users"]["users"])
        else:
            givers = [leaf["computed"]] if "computed" in leaf else checked(list, leaf["tupleToUserset"]["computed"])
            usersets += [checked(str, giver["userset"]) for giver in givers]
    pairs = (userset.split("#") for userset in usersets)
    return Expansion(tuple(sorted(users)), tuple((relation, ref) for ref, relation in pairs))


def _paged(path: str, token: str, **query: str) -> str:
    return f"{path}?{urlencode({**query, 'page_size': _PAGE_SIZE, 'continuation_token': token})}"


def _query(query: Query) -> dict[str, Any]:
    return {"tuple_key": query.asked._asdict(), "contextual_tuples": _keys(query.context)}


def _keys(tuples: Sequence[Tuple]) -> dict[str, Any]:
    return {"tuple_keys": [row._asdict() for row in tuples]}


def _tuple(key: Any) -> Tuple:
    return Tuple(checked(str, key["user"]), checked(str, key["relation"]), checked(str, key["object"]))


def _token(reply: Any) -> str:
    return checked(str, reply["continuation_token"])


def _id(value: Any) -> str:
    if not ULID.fullmatch(value):
        raise ValueError("not an ID")
    return str(value)

"""The shapes of OpenFGA's replies, with only the fields that lxauth reads.

A field that decides an answer has no default, so that a reply from anything else is an error, and never a denial or an
empty list. A field is `UNSET` only where OpenFGA sends exactly one of several.
"""

from __future__ import annotations

from typing import Any, Literal

from msgspec import UNSET, Struct, UnsetType, field

from lxauth.engine.tuples import Tuple


class Failure(Struct):
    """The body of an answer with an error status."""

    code: str
    message: str


class Empty(Struct):
    """A JSON object of which nothing is read."""


class Identified(Struct):
    """A store or a model, of which only the ID is read."""

    id: str


class ListedStore(Identified):
    """One store in a `StorePage`."""

    name: str


class StorePage(Struct):
    """One page of the server's stores."""

    stores: list[ListedStore]
    continuation_token: str


class ModelPage(Struct):
    """One page of a store's models, newest first."""

    authorization_models: list[dict[str, Any]]


class WrittenModel(Struct):
    """The reply to writing a model."""

    authorization_model_id: str


class TupleKey(Struct):
    """A tuple, as OpenFGA writes it."""

    user: str
    relation: str
    object: str

    def as_tuple(self) -> Tuple:
        """Return the user, relation and object as lxauth's own tuple."""
        return Tuple(self.user, self.relation, self.object)


class StoredTuple(Struct):
    """One tuple in a `TuplePage`."""

    key: TupleKey


class TuplePage(Struct):
    """One page of a store's tuples."""

    tuples: list[StoredTuple]
    continuation_token: str


class LoggedChange(Struct):
    """One write or deletion of a tuple, in OpenFGA's log of changes."""

    operation: Literal["TUPLE_OPERATION_WRITE", "TUPLE_OPERATION_DELETE"]
    tuple_key: TupleKey


class ChangePage(Struct):
    """One page of a store's change log."""

    changes: list[LoggedChange]
    continuation_token: str


class CheckResult(Struct):
    """The reply to Check."""

    allowed: bool


class BatchItem(Struct):
    """The result of one check in a batch: an answer, or an error."""

    allowed: bool | UnsetType = UNSET
    error: Any = None


class BatchResult(Struct):
    """The reply to BatchCheck."""

    result: dict[str, BatchItem]
    """By each check's correlation ID."""


class ObjectList(Struct):
    """The reply to ListObjects."""

    objects: list[str]


class Users(Struct):
    """The users that tuples give a relation directly."""

    users: list[str]


class Computed(Struct):
    """Another relation whose holders hold the expanded one, as `OBJECT#RELATION`."""

    userset: str


class TupleToUserset(Struct):
    """The relations on an object's parent whose holders hold the expanded one."""

    computed: list[Computed]


class Leaf(Struct):
    """One way to hold an expanded relation. It has one of its three fields."""

    users: Users | UnsetType = UNSET
    computed: Computed | UnsetType = UNSET
    tuple_to_userset: TupleToUserset | UnsetType = field(default=UNSET, name="tupleToUserset")


class UnionMember(Struct):
    """One node of a `Union`. In lxauth's models it is always a leaf."""

    leaf: Leaf


class Union(Struct):
    """The several ways to hold an expanded relation."""

    nodes: list[UnionMember]


class Root(Struct):
    """The top of an expanded relation: a union, or a single leaf."""

    union: Union | UnsetType = UNSET
    leaf: Leaf | UnsetType = UNSET


class Tree(Struct):
    """An expanded relation."""

    root: Root


class ExpandResult(Struct):
    """The reply to Expand."""

    tree: Tree

"""Reads and writes models in OpenFGA's DSL, and writes them in the JSON form that an OpenFGA server takes.

Only unions are supported, since LXD's model has nothing else.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from lxauth.errors import FileError
from lxauth.model.model import Model, Relation

MAX_RELATIONS = 5000
ModelJson = dict[str, Any]
_NAME = r"[A-Za-z_][\w-]{0,49}"
_DEFINE = re.compile(rf"define\s+({_NAME})\s*:\s*(.*)", re.ASCII)
_USER = re.compile(rf"{_NAME}(?::\*|#{_NAME})?", re.ASCII)
_TERM = re.compile(rf"({_NAME})(?: from ({_NAME}))?", re.ASCII)
_NOT_UNION = {" and ": "an intersection (`and`)", " but not ": "an exclusion (`but not`)", " with ": "a condition"}
_SUPPORTED_USERSETS = ("group#member", "identity_provider_group#member")
_MEANINGFUL_WHEN_EMPTY = ("this", "wildcard")
"""The keys of the JSON form whose value is always `{}`."""


class _Definition(msgspec.Struct):
    """One `define` line, parsed but not yet checked against the rest of the model."""

    line: int
    direct: list[str] = []
    implied_by: list[str] = []
    inherited: list[tuple[str, str]] = []
    """The two names of each `RELATION from PARENT`."""


_Definitions = Mapping[str, Mapping[str, _Definition]]
"""A file's definitions, by type and then by relation."""


class _DslError(Exception):
    """Something wrong at one line of a model."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(line, message)
        self.line = line
        self.message = message


# Reading the DSL


def parse_dsl(text: str, label: str, known_parents: Mapping[str, str]) -> Model:
    """Parse a model in OpenFGA's DSL, or raise a `FileError` that names the line.

    `known_parents` gives the parent of each entity type that lxauth knows, which the model must agree with.
    """
    try:
        definitions = _parse_definitions(text)
        parents = _find_parents(definitions, known_parents)
        types = {}
        for type, relations in definitions.items():
            names = [name for name in relations if name != parents.get(type)]
            types[type] = {name: _checked_relation(type, name, definitions, parents) for name in names}
    except _DslError as error:
        raise FileError(f"{label}:{error.line}: {error.message}") from None
    return Model(label, types, parents)


def _parse_definitions(text: str) -> dict[str, dict[str, _Definition]]:
    """Parse the `type` and `define` lines of a model, and return the definitions by type and relation."""
    types: dict[str, dict[str, _Definition]] = {}
    relations: dict[str, _Definition] | None = None  # Those of the type that is being read.
    relation_count = 0
    for number, raw_line in enumerate(text.split("\n"), 1):
        without_comment = re.split(r"(?:^|\s)#", raw_line, maxsplit=1)[0]
        line = " ".join(without_comment.split())
        if line in ("", "model", "schema 1.1", "schema 1.2") or (line == "relations" and relations is not None):
            continue
        if type_match := re.fullmatch(rf"type ({_NAME})", line, re.ASCII):
            type = type_match[1]
            if type in types:
                raise _DslError(number, f"type `{type}` is defined twice")
            relations = types[type] = {}
            continue
        define_match = _DEFINE.fullmatch(line)
        if define_match is None or relations is None:
            expected = "a union-only model has `type`, `relations` and `define` lines"
            raise _DslError(number, f"cannot read `{line[:80]}`; {expected}")
        name, expression = define_match.groups()
        if name in relations:
            raise _DslError(number, f"`{name}` is already defined at line {relations[name].line}")
        relation_count += 1
        if relation_count > MAX_RELATIONS:
            raise _DslError(number, f"more than the limit of {MAX_RELATIONS:,} relations")
        relations[name] = _parse_expression(number, expression)
    if "server" not in types:
        raise _DslError(1, "there is no `type server`; this is not a model of LXD")
    return types


def _parse_expression(line: int, expression: str) -> _Definition:
    """Parse what follows the colon of a `define` line: terms joined by `or`."""
    for operator, description in _NOT_UNION.items():
        if operator in expression:
            raise _DslError(line, f"{description} is not supported; only unions (`or`) are")
    if expression.count("(") != expression.count(")"):
        raise _DslError(line, "the brackets do not match")
    definition = _Definition(line)
    terms = expression.replace("(", "").replace(")", "").split(" or ")  # In a union, brackets change nothing.
    for term in map(str.strip, terms):
        if term.startswith("[") and term.endswith("]"):
            users = [user.strip() for user in term[1:-1].split(",")]
            if all(map(_USER.fullmatch, users)):
                definition.direct += users
                continue
        match = _TERM.fullmatch(term)
        if not match:
            expected = "expected `[TYPES]`, `RELATION` or `RELATION from PARENT`"
            raise _DslError(line, f"cannot read `{term[:80]}`; {expected}")
        relation, parent = match.groups()
        if parent:
            definition.inherited.append((relation, parent))
        else:
            definition.implied_by.append(relation)
    return definition


def _find_parents(definitions: _Definitions, known_parents: Mapping[str, str]) -> dict[str, str]:
    """Return the parent type of each type whose parent is in the model.

    For a type that lxauth does not know, the first relation of the form `define project: [project]` names the parent.
    """
    parents = {}
    for type, relations in definitions.items():
        links = (name for name, rule in relations.items() if rule.direct == [name])
        linked_type = next((name for name in links if name in definitions and name != type), "")
        parent = known_parents.get(type, linked_type)
        if parent in definitions:
            parents[type] = parent
    return parents


def _checked_relation(type: str, name: str, definitions: _Definitions, parents: Mapping[str, str]) -> Relation:
    """Return a definition as a relation, after checking that all that it refers to exists and is supported."""
    rule = definitions[type][name]
    parent = parents.get(type)
    for user in rule.direct:
        if re.split("[:#]", user)[0] not in definitions:
            raise _DslError(rule.line, f"there is no type for `{user}`")
        nests_groups = (type, name, user) == ("group", "member", "group#member")
        if nests_groups or ("#" in user and user not in _SUPPORTED_USERSETS):
            why = "LXD grants to `group#member`, and nests no groups"
            raise _DslError(rule.line, f"`{user}` is not supported here; {why}")
    for source in rule.implied_by:
        if source not in definitions[type] or source == parent:
            raise _DslError(rule.line, f"type {type} has no relation `{source}`")
    for source, link in rule.inherited:
        if link != parent or link not in definitions[type]:
            raise _DslError(rule.line, f"`{link}` is not the relation from type {type} to its parent")
        if source not in definitions[link] or source == parents.get(link):
            raise _DslError(rule.line, f"type {link} has no relation `{source}`")
    return Relation(tuple(rule.direct), tuple(rule.implied_by), tuple(source for source, _ in rule.inherited))


# Writing


def to_dsl(model: Model) -> str:
    """Return the model as text in OpenFGA's DSL."""
    lines = ["model", "  schema 1.1"]
    for type in model.types:
        lines += ["", f"type {type}"]
        relations = _relations_with_parent(model, type)
        if relations:
            lines.append("  relations")
        for name, rule in relations.items():
            terms = [f"[{', '.join(rule.direct)}]"] if rule.direct else []
            terms += rule.implied_by
            terms += [f"{source} from {model.parents.get(type)}" for source in rule.inherited]
            lines.append(f"    define {name}: {' or '.join(terms)}")
    return "\n".join(lines) + "\n"


def _relations_with_parent(model: Model, type: str) -> Mapping[str, Relation]:
    """Return a type's relations, led by the one to its parent, which a `Model` leaves out and OpenFGA needs."""
    parent = model.parents.get(type)
    if not parent:
        return model.types[type]
    return {parent: Relation((parent,)), **model.types[type]}


def to_json(model: Model) -> ModelJson:
    """Return the model in the JSON form that an OpenFGA server takes."""
    return {"schema_version": "1.1", "type_definitions": [_type_json(model, type) for type in model.types]}


def _type_json(model: Model, type: str) -> ModelJson:
    """Return one type's entry in the `type_definitions` of OpenFGA's JSON form."""
    parent = model.parents.get(type, "")
    rewrites = {}
    metadata = {}
    for name, rule in _relations_with_parent(model, type).items():
        rewrites[name] = _rewrite_json(rule, parent)
        metadata[name] = {"directly_related_user_types": [_user_type_json(user) for user in rule.direct]}
    return {"type": type, "relations": rewrites, "metadata": {"relations": metadata}}


def _rewrite_json(rule: Relation, parent: str) -> ModelJson:
    """Return the ways to hold a relation in OpenFGA's JSON form, which calls them a userset rewrite."""
    terms: list[ModelJson] = [{"this": {}}] if rule.direct else []
    terms += [{"computedUserset": {"relation": name}} for name in rule.implied_by]
    terms += [
        {"tupleToUserset": {"tupleset": {"relation": parent}, "computedUserset": {"relation": name}}}
        for name in rule.inherited
    ]
    return terms[0] if len(terms) == 1 else {"union": {"child": terms}}


def _user_type_json(user: str) -> ModelJson:
    """Return a kind of user, such as `identity`, `identity:*` or `group#member`, in OpenFGA's JSON form."""
    if user.endswith(":*"):
        return {"type": user.removesuffix(":*"), "wildcard": {}}
    type, _, relation = user.partition("#")
    return {"type": type, "relation": relation} if relation else {"type": type}


def without_server_defaults(document: Any) -> Any:
    """Return a model's JSON without the ID and the empty defaults that a server adds, so that two can be compared."""
    if isinstance(document, list):
        return [without_server_defaults(item) for item in document]
    if not isinstance(document, dict):
        return document
    kept = {}
    for key, value in document.items():
        if key == "id" and isinstance(value, str):
            continue
        stripped = without_server_defaults(value)
        if stripped or (stripped == {} and key in _MEANINGFUL_WHEN_EMPTY):
            kept[key] = stripped
    return kept

"""Models in OpenFGA's DSL, as far as unions go."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lxauth.errors import FileError
from lxauth.model.model import Model, Relation

MAX_RELATIONS = 5000
_NAME = r"[A-Za-z_][\w-]{0,49}"
_DEFINE = re.compile(rf"define\s+({_NAME})\s*:\s*(.*)", re.ASCII)
_USER = re.compile(rf"{_NAME}(?::\*|#{_NAME})?", re.ASCII)
_TERM = re.compile(rf"({_NAME})(?: from ({_NAME}))?", re.ASCII)
_NOT_UNION = {" and ": "an intersection (`and`)", " but not ": "an exclusion (`but not`)", " with ": "a condition"}
_USERSETS = ("group#member", "identity_provider_group#member")


@dataclass
class _Definition:
    line: int
    direct: list[str] = field(default_factory=list)
    implied_by: list[str] = field(default_factory=list)
    inherited: list[tuple[str, str]] = field(default_factory=list)


_Types = Mapping[str, Mapping[str, _Definition]]


class _Fault(Exception):
    """Takes a line number and a message."""


def to_dsl(model: Model) -> str:
    lines = ["model", "  schema 1.1"]
    for type, relations in model.types.items():
        parent = model.parents.get(type)
        defines = [f"{parent}: [{parent}]"] if parent else []
        for name, rule in relations.items():
            terms = [f"[{', '.join(rule.direct)}]"] if rule.direct else []
            terms += [*rule.implied_by, *(f"{other} from {parent}" for other in rule.inherited)]
            defines.append(f"{name}: {' or '.join(terms)}")
        lines += ["", f"type {type}", *(["  relations"] if defines else []), *(f"    define {d}" for d in defines)]
    return "\n".join(lines) + "\n"


def parse_dsl(text: str, label: str, known_parents: Mapping[str, str]) -> Model:
    """`known_parents` gives the parent of each entity type, which the model must agree with."""
    try:
        definitions = _definitions(text)
        parents = {type: parent for type in definitions if (parent := _parent(type, definitions, known_parents))}
        types = {
            type: {name: _relation(type, name, definitions, parents) for name in relations if name != parents.get(type)}
            for type, relations in definitions.items()
        }
    except _Fault as fault:
        line, message = fault.args
        raise FileError(f"{label}:{line}: {message}") from None
    return Model(label, types, parents)


def _definitions(text: str) -> dict[str, dict[str, _Definition]]:
    types: dict[str, dict[str, _Definition]] = {}
    current: dict[str, _Definition] | None = None
    count = 0
    for number, raw in enumerate(text.split("\n"), 1):
        line = " ".join(re.split(r"(?:^|\s)#", raw, maxsplit=1)[0].split())
        if line in ("", "model", "schema 1.1", "schema 1.2") or (line == "relations" and current is not None):
            continue
        if match := re.fullmatch(rf"type ({_NAME})", line, re.ASCII):
            if match[1] in types:
                raise _Fault(number, f"type `{match[1]}` is defined twice")
            current = types[match[1]] = {}
        elif (match := _DEFINE.fullmatch(line)) and current is not None:
            if match[1] in current:
                raise _Fault(number, f"`{match[1]}` is already defined at line {current[match[1]].line}")
            if (count := count + 1) > MAX_RELATIONS:
                raise _Fault(number, f"more than the limit of {MAX_RELATIONS:,} relations")
            current[match[1]] = _definition(number, match[2])
        else:
            expected = "a union-only model has `type`, `relations` and `define` lines"
            raise _Fault(number, f"cannot read `{line[:80]}`; {expected}")
    if "server" not in types:
        raise _Fault(1, "there is no `type server`; this is not a model of LXD")
    return types


def _definition(line: int, expression: str) -> _Definition:
    for word, what in _NOT_UNION.items():
        if word in expression:
            raise _Fault(line, f"{what} is not supported; only unions (`or`) are")
    if expression.count("(") != expression.count(")"):
        raise _Fault(line, "the brackets do not match")
    definition = _Definition(line)
    for term in map(str.strip, expression.replace("(", "").replace(")", "").split(" or ")):
        users = [user.strip() for user in term[1:-1].split(",")]
        if term.startswith("[") and term.endswith("]") and all(map(_USER.fullmatch, users)):
            definition.direct += users
        elif not (match := _TERM.fullmatch(term)):
            raise _Fault(line, f"cannot read `{term[:80]}`; expected `[TYPES]`, `RELATION` or `RELATION from PARENT`")
        elif match[2]:
            definition.inherited.append((match[1], match[2]))
        else:
            definition.implied_by.append(match[1])
    return definition


def _parent(type: str, types: _Types, known: Mapping[str, str]) -> str:
    links = [name for name, rule in types[type].items() if rule.direct == [name] and name in types and name != type]
    parent = known.get(type, links[0] if links else "")
    return parent if parent in types else ""


def _relation(type: str, name: str, types: _Types, parents: Mapping[str, str]) -> Relation:
    rule, parent = types[type][name], parents.get(type)
    for user in rule.direct:
        if re.split("[:#]", user)[0] not in types:
            raise _Fault(rule.line, f"there is no type for `{user}`")
        if "#" in user and (user not in _USERSETS or (type, name, user) == ("group", "member", _USERSETS[0])):
            why = "LXD grants to `group#member`, and nests no groups"
            raise _Fault(rule.line, f"`{user}` is not supported here; {why}")
    for other in rule.implied_by:
        if other not in types[type] or other == parent:
            raise _Fault(rule.line, f"type {type} has no relation `{other}`")
    for other, link in rule.inherited:
        if link != parent or link not in types[type]:
            raise _Fault(rule.line, f"`{link}` is not the relation from type {type} to its parent")
        if other not in types[link] or other == parents.get(link):
            raise _Fault(rule.line, f"type {link} has no relation `{other}`")
    return Relation(tuple(rule.direct), tuple(rule.implied_by), tuple(other for other, _ in rule.inherited))


# MERGED (openfga_json): Models in the JSON form that an OpenFGA server takes.

ModelJson = dict[str, Any]
_MEANINGFUL_WHEN_EMPTY = ("this", "wildcard")


def to_json(model: Model) -> ModelJson:
    return {"schema_version": "1.1", "type_definitions": [_type(model, type) for type in model.types]}


def essence(document: Any) -> Any:
    """A model without the ID and the empty defaults that a server adds, so that two can be compared."""
    if isinstance(document, list):
        return [essence(item) for item in document]
    if not isinstance(document, dict):
        return document
    kept = {key: essence(value) for key, value in document.items() if key != "id" or not isinstance(value, str)}
    return {key: value for key, value in kept.items() if value or (value == {} and key in _MEANINGFUL_WHEN_EMPTY)}


def _type(model: Model, type: str) -> ModelJson:
    parent = model.parents.get(type, "")
    relations = {**({parent: Relation((parent,))} if parent else {}), **model.types[type]}
    users = {name: {"directly_related_user_types": list(map(_user, rule.direct))} for name, rule in relations.items()}
    rewrites = {name: _rewrite(rule, parent) for name, rule in relations.items()}
    return {"type": type, "relations": rewrites, "metadata": {"relations": users}}


def _rewrite(rule: Relation, parent: str) -> ModelJson:
    terms: list[ModelJson] = [{"this": {}}] if rule.direct else []
    terms += [{"computedUserset": {"relation": name}} for name in rule.implied_by]
    terms += [
        {"tupleToUserset": {"tupleset": {"relation": parent}, "computedUserset": {"relation": name}}}
        for name in rule.inherited
    ]
    return terms[0] if len(terms) == 1 else {"union": {"child": terms}}


def _user(kind: str) -> ModelJson:
    if kind.endswith(":*"):
        return {"type": kind.removesuffix(":*"), "wildcard": {}}
    type, _, relation = kind.partition("#")
    return {"type": type, "relation": relation} if relation else {"type": type}

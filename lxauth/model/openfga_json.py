"""Models in the JSON form that an OpenFGA server takes."""

from __future__ import annotations

from typing import Any

from lxauth.model.model import Model, Relation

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

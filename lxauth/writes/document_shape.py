"""Checks the shape of a YAML document. Faults are collected, so that they are all reported at once."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TypeVar

from lxauth.text.documents import Node, Problem, parse_document

T = TypeVar("T")


class ShapeCheck:
    def __init__(self, text: str) -> None:
        self.problems: list[Problem] = []
        self.root = parse_document(text, self.problems)

    def fault(self, node: Node, message: str) -> None:
        self.problems.append(Problem(node.line, message))

    def value(self, node: Node, kind: type[T], complaint: str) -> T:
        """The node's text, list or mapping. An empty one if it has no value, or one of another kind."""
        if isinstance(node.value, kind):
            return node.value
        if node.value is not None:
            self.fault(node, complaint)
        return kind()

    def keys(self, fields: dict[str, Node], known: Collection[str], where: str, hint: Callable[[str], str]) -> None:
        for key in fields.keys() - known:
            self.fault(fields[key], f"unknown key `{key}`{where}; {hint(key)}")

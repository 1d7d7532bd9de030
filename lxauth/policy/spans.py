"""Finds where each value of a YAML or JSON text is written, so that one can be changed and the rest left as it is."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml


@dataclass(eq=False)
class Span:
    """A text, list, mapping or alias, with its place in the document's characters."""

    event: Any
    """The parser's event with which it starts."""
    start: int
    end: int
    children: list[Span] = field(default_factory=list)
    """A list's items, or a mapping's keys and values in turn."""
    original: Span | None = None
    """For a YAML alias, the span of the anchored value that it repeats. Otherwise None."""
    aliases: list[Span] = field(default_factory=list)
    """The aliases that stand for it."""

    @property
    def is_list(self) -> bool:
        """Return whether it is a list that is written here."""
        return isinstance(self.event, yaml.SequenceStartEvent)

    @property
    def is_mapping(self) -> bool:
        """Return whether it is a mapping that is written here."""
        return isinstance(self.event, yaml.MappingStartEvent)

    @property
    def is_text(self) -> bool:
        """Return whether it is a scalar that is written here."""
        return isinstance(self.event, yaml.ScalarEvent)

    @property
    def text(self) -> str:
        """A scalar's value, with JSON's surrogate pairs joined."""
        value: str = (self.original or self).event.value
        return value.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")

    def entries(self) -> Iterator[tuple[Span, Span]]:
        """Return a mapping's keys with their values."""
        return zip(self.children[::2], self.children[1::2], strict=True)

    def descendants(self) -> Iterator[Span]:
        """Yield itself and all that is written inside it."""
        yield self
        for child in self.children:
            yield from child.descendants()

    def on_one_line(self) -> str:
        """Return its value as YAML of one line, without anchors and aliases."""
        if self.original:
            return self.original.on_one_line()
        if self.is_list:
            return "[" + ", ".join(child.on_one_line() for child in self.children) + "]"
        if self.is_mapping:
            return "{" + ", ".join(f"{key.on_one_line()}: {value.on_one_line()}" for key, value in self.entries()) + "}"
        if not self.event.style and not set(self.text) & set(",[]{}?\n"):
            return self.text or "null"
        return json.dumps(self.text, ensure_ascii=False)


def parse_spans(text: str) -> Span:
    """Return the root of a valid document that is not empty."""
    top = Span(None, 0, len(text))
    open_spans = [top]
    anchors: dict[str, Span] = {}
    # Only the parser in Python counts characters in the same way everywhere, and it takes no tab for a space.
    for event in yaml.parse(text.replace("\t", " "), yaml.SafeLoader):
        if isinstance(event, yaml.CollectionEndEvent):
            closed = open_spans.pop()
            closed.end = event.end_mark.index if closed.event.flow_style else closed.children[-1].end  # type: ignore[union-attr]
        elif isinstance(event, yaml.NodeEvent):
            span = _span_of(event, anchors, text)
            open_spans[-1].children.append(span)
            if isinstance(event, yaml.CollectionStartEvent):
                open_spans.append(span)
    return next(span for span in top.children if span.is_mapping)


def _span_of(event: Any, anchors: dict[str, Span], text: str) -> Span:
    """Return the span that an event starts, and link it with its anchor or its alias."""
    start, end = event.start_mark.index, event.end_mark.index
    span = Span(event, start, start + len(text[start:end].rstrip()))  # A block of text takes in the line ends after it.
    if isinstance(event, yaml.AliasEvent):
        span.original = anchors[str(event.anchor)]
        span.original.aliases.append(span)
    elif event.anchor:
        anchors[event.anchor] = span
    return span

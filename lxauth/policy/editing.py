"""Replaces and removes items in the lists of a policy file's groups, and leaves every other character as it is.

A YAML library would write the whole file again in its own layout, so this cuts and pastes the text instead.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import yaml

from lxauth.errors import FileError
from lxauth.policy.contents import Policy
from lxauth.policy.file import parse_policy
from lxauth.policy.spans import Span, parse_spans
from lxauth.text.spelling import shell_words

Replacements = Mapping[str, Sequence[str]]
"""By the text of an item, the items to put in its place. None removes it."""
Edits = Mapping[tuple[str, str], Replacements]
"""The replacements in each list, by its group's name and its key: `permissions` or `members`."""

_NEEDS_NO_QUOTES = re.compile(r"[a-z/][\w./@=-]*( [\w./@=-]+)+").fullmatch
_COMMENT = re.compile(r"#.*")


class _Splice(NamedTuple):
    """A text to put in place of the characters from `start` to `end`."""

    start: int
    end: int
    text: str = ""


def edited_policy(text: str, label: str, edits: Edits) -> str:
    """Return a valid policy's text with the edits made. Raise `FileError` if it would then say anything else."""
    try:
        edited = _edited(text, edits)
    except yaml.YAMLError:
        edited = text
    if _meaning(parse_policy(edited, label), {}) != _meaning(parse_policy(text, label), edits):
        raise FileError(f"lxauth cannot edit {label} in the way that it is written", "the file is as it was")
    return edited


def _meaning(policy: Policy, edits: Edits) -> list[object]:
    """Return all that a policy would say with the edits made, without its line numbers."""
    lists = [
        policy.idp_groups,
        policy.expect,
        policy.unmanaged,
        *((target, *only) for target, only in policy.boundaries),
    ]
    meaning: list[object] = [len(policy.problems), *([item.text for item in items] for items in lists)]
    for name, group in policy.groups.items():
        meaning += [name, group.description and group.description.text]
        for key in ("permissions", "members", "idp_groups"):
            replacements = edits.get((name, key), {})
            items = getattr(group, key)
            meaning.append([(new, item.end) for item in items for new in replacements.get(item.text, [item.text])])
    return meaning


def _edited(text: str, edits: Edits) -> str:
    """Return the text with the edits made. What an anchor shares between places is first written out in each."""
    while True:
        root = parse_spans(text)
        editor = _Editor(text)
        for (name, key), replacements in edits.items():
            editor.edit(root, ("groups", name, key), replacements)
        if not editor.shared:
            return _spliced(text, editor.splices)
        text = _spliced(text, [_Splice(alias.start, alias.end, alias.on_one_line()) for alias in set(editor.shared)])


def _spliced(text: str, splices: Iterable[_Splice]) -> str:
    """Return the text with the splices made."""
    parts = []
    position = 0
    for start, end, new in sorted(splices):
        parts += [text[position:start], new]
        position = max(position, end)
    return "".join(parts) + text[position:]


class _Editor:
    """Collects the splices for edits, and the aliases that must be written out before they can be made."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.splices: list[_Splice] = []
        self.shared: list[Span] = []

    def edit(self, root: Span, keys: Sequence[str], replacements: Replacements) -> None:
        """Make the replacements in the list to which the keys lead."""
        path = [root]
        for key in keys:
            path += _path_to(path[-1], key)
        for span in path:
            self._unshare(span)
        value = path[-1]
        if value.original:
            return
        if value.is_list:
            self._edit_list(value, replacements)
        elif value.is_text and value.event.style == "|":
            self._edit_lines(value, replacements)
        elif (new := _replaced(value, replacements)) is not None:
            self.splices.append(_Splice(value.start, value.end, f"[{', '.join(_written(new, value))}]"))

    def _unshare(self, span: Span) -> None:
        """Note the aliases through which a change of the span would change another place too."""
        self.shared += [span] if span.original else span.aliases

    def _edit_list(self, items: Span, replacements: Replacements) -> None:
        """Make the replacements in a list, and in the lists inside it."""
        removed = []
        for item in items.children:
            if not any(text in replacements for text in _texts_in(item)):
                continue
            self._unshare(item)
            if item.is_list:
                self._edit_list(item, replacements)
                continue
            for inner in item.descendants():
                self.shared += inner.aliases
            if new := _replaced(item, replacements):
                self._replace_item(items, item, _written(new, item))
            else:
                removed.append(item)
        if removed and items.event.flow_style:
            self._remove_from_brackets(items, removed)
        elif removed:
            self._remove_from_block(items, removed)

    def _edit_lines(self, block: Span, replacements: Replacements) -> None:
        """Make the replacements in a block of text that has an item on each line."""
        by_stripped_text = {text.strip(): new for text, new in replacements.items()}
        for line in re.compile(r"\n( *)(.*)").finditer(self._text, block.start, block.end):
            if (new := by_stripped_text.get(line[2].strip())) is not None:
                self.splices.append(_Splice(*line.span(), "".join(f"\n{line[1]}{text}" for text in new)))

    def _replace_item(self, items: Span, item: Span, new: Sequence[str]) -> None:
        """Put one or more items in place of one. A comment at the end of its line stays with the first."""
        if items.event.flow_style:
            before = self._line_before(item.start)
            separator = ", " if before.strip() else f",\n{before}"
            self.splices.append(_Splice(item.start, item.end, separator.join(new)))
            return
        indent = " " * len(self._line_before(self._dash_of(items, item)))
        comments = "".join(f"  {comment}\n{indent}" for comment in self._comments_in(item)).rstrip()
        line_end = self._line_end(item.end)
        self.splices.append(_Splice(item.start, item.end, new[0] + comments))
        self.splices.append(_Splice(line_end, line_end, "".join(f"\n{indent}- {text}" for text in new[1:])))

    def _remove_from_block(self, items: Span, removed: list[Span]) -> None:
        """Remove items from a list of dashes, and leave their comments on lines of their own."""
        for item in removed:
            dash = self._dash_of(items, item)
            indent = " " * len(self._line_before(dash))
            comments = [*_COMMENT.findall(self._text, dash, item.start), *self._comments_in(item)]
            comments += _COMMENT.findall(self._text, item.end, self._line_end(item.end))
            if comments:
                self.splices.append(_Splice(dash, self._line_end(item.end), f"\n{indent}".join(comments)))
            else:
                self._remove(dash, item.end)
        if len(removed) == len(items.children):
            self._mark_empty(self._dash_of(items, removed[0]))

    def _mark_empty(self, first_dash: int) -> None:
        """Write `[]` after the key of a list that has lost all its dashes, so that it does not look cut off."""
        start = self._text.rfind("\n", 0, first_dash - len(self._line_before(first_dash)) - 1) + 1
        if key := re.compile(r" *\w+:(?= *(#.*)?\n)").match(self._text, start):
            self.splices.append(_Splice(key.end(), key.end(), " []"))

    def _remove_from_brackets(self, items: Span, removed: list[Span]) -> None:
        """Remove items from a list in brackets, with the commas that are then too many."""
        limits = [*(item.start for item in items.children[1:]), items.end]
        commas = [self._find(",", item.end, limit) for item, limit in zip(items.children, limits, strict=True)]
        last_kept_comma = None
        for item, comma in zip(items.children, commas, strict=True):
            if item not in removed:
                last_kept_comma = comma
            elif comma is not None and not self._text[item.end : comma].strip():
                self._remove(item.start, comma + 1)
            else:
                self._remove(item.start, item.end)
                self.splices += [_Splice(comma, comma + 1)] if comma else []
        if last_kept_comma is not None and commas[-1] is None:
            self._remove(last_kept_comma, last_kept_comma + 1)

    def _remove(self, start: int, end: int) -> None:
        """Remove some characters with the spaces after them, or the whole line if nothing else is on it."""
        before, after = self._line_before(start), self._text[end : self._line_end(end)]
        if not (before + after).strip():
            self.splices.append(_Splice(start - len(before) - 1, end + len(after)))
        elif after.lstrip().startswith("#"):
            self.splices.append(_Splice(start, end))
        else:
            self.splices.append(_Splice(start, end + len(after) - len(after.lstrip())))

    def _dash_of(self, items: Span, item: Span) -> int:
        """Return where the dash before an item is."""
        index = items.children.index(item)
        start = items.children[index - 1].end if index else max(items.start - 1, 0)
        between = _COMMENT.sub(lambda comment: " " * len(comment[0]), self._text[start : item.start])
        return start + between.rindex("-")

    def _find(self, character: str, start: int, end: int) -> int | None:
        """Return where a character first is between two values, outside comments, or None if it is not there."""
        matches = re.compile(rf"#.*|({re.escape(character)})").finditer(self._text, start, end)
        return next((match.start() for match in matches if match[1]), None)

    def _comments_in(self, span: Span) -> Iterator[str]:
        """Yield the comments between the parts of a mapping."""
        position = span.start
        for child in span.children:
            yield from _COMMENT.findall(self._text, position, child.start)
            position = child.end

    def _line_before(self, position: int) -> str:
        """Return the part of a line before a position."""
        return self._text[self._text.rfind("\n", 0, position) + 1 : position]

    def _line_end(self, position: int) -> int:
        """Return where the line with a position ends."""
        end = self._text.find("\n", position)
        return len(self._text) if end < 0 else end


def _path_to(span: Span, key: str) -> list[Span]:
    """Return the spans from below a mapping down to its value for a key, perhaps through aliases and merges."""
    if span.original:
        rest = _path_to(span.original, key)
        return [span.original, *rest] if rest else []
    if span.is_list:
        merged = span.children
    else:
        entries = list(span.entries())
        if own := [value for name, value in entries if name.text == key]:
            return own
        merged = [value for name, value in entries if name.text == "<<"]
    for source in merged:
        if rest := _path_to(source, key):
            return [source, *rest]
    return []


def _texts_in(span: Span) -> list[str]:
    """Return the texts of the policy's items that a value stands for."""
    span = span.original or span
    if span.is_list:
        return [text for child in span.children for text in _texts_in(child)]
    if span.is_text:
        return [line for line in span.text.split("\n") if line.strip()]
    fields = {key: path[-1].text for key in ("subject", "url", "entitlement") if (path := _path_to(span, key))}
    return [fields.get("subject") or shell_words(fields.values())] if fields else []


def _replaced(item: Span, replacements: Replacements) -> list[str] | None:
    """Return the items that a value stands for with the replacements made, or None if none applies."""
    texts = _texts_in(item)
    new = [new for text in texts for new in replacements.get(text, [text])]
    return None if new == texts else new


def _written(texts: Iterable[str], like: Span) -> list[str]:
    """Return each text as YAML: in double quotes if it needs quotes, or if the value that it replaces has them."""
    is_quoted = any(span.is_text and span.event.style == '"' for span in like.descendants())
    return [
        text if _NEEDS_NO_QUOTES(text) and not is_quoted else json.dumps(text, ensure_ascii=False) for text in texts
    ]

"""Draws a tree as indented text, as Graphviz or Mermaid, and as data."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.questions.tree.branch import Branch
from lxauth.render.formats import entity_record
from lxauth.render.terminal import Line, Terminal
from lxauth.render.wrapping import display_width, wrapped
from lxauth.text.records import Record
from lxauth.text.spelling import printable

_STYLES = {
    "subject": "bold",
    "group": "cyan",
    "idp-group": "magenta",
    "implied": "dim",
    "met": "green",
    "unmet": "red",
    "doubtful": "yellow",
}
_TEXT_MARKS = {"met": "✓ ", "unmet": "✗ ", "doubtful": "? "}
_GRAPH_MARKS = {"met": "met: ", "unmet": "missing: ", "doubtful": "unknown: "}
_MERMAID_MARKUP = '"#&<>`\\%$*;'
_NARROWEST_LABEL = 20


def tree_lines(terminal: Terminal, root: Branch) -> Iterator[Line]:
    """Yield the whole tree as indented text, starting with its root."""
    yield from _label_lines(terminal, root, "", "")
    yield from descendant_lines(terminal, root)


def descendant_lines(terminal: Terminal, branch: Branch, guides: str = "") -> Iterator[Line]:
    """Yield all that is below a branch as indented text, without the branch itself. `guides` starts each line."""
    for number, child in enumerate(branch.branches.values(), 1):
        is_last = number == len(branch.branches)
        fork, rail = ("└── ", "    ") if is_last else ("├── ", "│   ")
        yield from _label_lines(terminal, child, guides + fork, guides + rail)
        yield from descendant_lines(terminal, child, guides + rail)


def _label_lines(terminal: Terminal, branch: Branch, first_guides: str, later_guides: str) -> Iterator[Line]:
    """Yield one branch's label and remark after the tree's guide lines: on one line if they fit, or else wrapped."""
    width = terminal.width
    room = None if width is None else max(width - len(first_guides), _NARROWEST_LABEL)
    style = "dim" if branch.faint else _STYLES.get(branch.kind, "")
    label = terminal.symbols(_TEXT_MARKS.get(branch.kind, "")) + printable(branch.label)
    remark = printable(branch.remark)
    if room is None or display_width(label) + 2 + display_width(remark) <= room:
        yield [(terminal.symbols(first_guides), "dim"), (label, style), (f"  {remark}" if remark else "", "dim")]
        return

    spans = [(line, style) for line in wrapped(label, room - 2)]
    spans += [(line, "dim") for line in wrapped(remark, room - 2) if line]
    later_guides += "│ " if branch.branches else "  "
    yield [(terminal.symbols(first_guides), "dim"), spans[0]]
    for span in spans[1:]:
        yield [(terminal.symbols(later_guides), "dim"), span]


def tree_record(branch: Branch) -> Record:
    """Return a branch and all below it as nested JSON."""
    return {
        "kind": branch.kind,
        "label": branch.label,
        "remark": branch.remark,
        "entity": entity_record(branch.entity) if branch.entity else None,
        "entitlements": list(branch.entitlements),
        "children": [tree_record(child) for child in branch.branches.values()],
    }


def tree_rows(branch: Branch, depth: int = 0) -> Iterator[list[str]]:
    """Yield a CSV row (depth, kind, label, remark) for a branch and for each below it, parents first."""
    yield [str(depth), branch.kind, branch.label, branch.remark]
    for child in branch.branches.values():
        yield from tree_rows(child, depth + 1)


def dot_lines(root: Branch) -> Iterator[str]:
    """Yield the tree as a graph in Graphviz's language. A faint branch is dashed."""
    yield "digraph access {"
    yield "  rankdir=LR;"
    yield "  node [shape=box];"
    for number, label, is_faint, children in _graph_nodes(root):
        escaped = label.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        style = ", style=dashed" if is_faint else ""
        yield f'  n{number} [label="{escaped}"{style}];'
        for child in children:
            yield f"  n{number} -> n{child};"
    yield "}"


def mermaid_lines(root: Branch) -> Iterator[str]:
    """Yield the tree as a Mermaid flowchart. A faint branch is dashed."""
    yield "flowchart LR"
    for number, label, is_faint, children in _graph_nodes(root):
        escaped = "".join(f"#{ord(char)};" if char in _MERMAID_MARKUP else char for char in label)
        yield f'  n{number}["{escaped}"]'
        if is_faint:
            yield f"  style n{number} stroke-dasharray: 4"
        for child in children:
            yield f"  n{number} --> n{child}"


def _graph_nodes(root: Branch) -> Iterator[tuple[int, str, bool, list[int]]]:
    """Number the branches, and yield for each its number, its label, whether it is faint, and its children's."""
    numbers = {id(branch): number for number, branch in enumerate(root.walk())}
    for number, branch in enumerate(root.walk()):
        label = _GRAPH_MARKS.get(branch.kind, "") + branch.label
        if branch.remark:
            label += f" ({branch.remark})"
        children = [numbers[id(child)] for child in branch.branches.values()]
        yield number, printable(label), branch.faint, children

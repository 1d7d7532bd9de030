"""Trees as indented text, as Graphviz or Mermaid, and as data."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.questions.tree.branch import Branch
from lxauth.render.formats import entity_record
from lxauth.render.terminal import Line, Terminal, cells, wrapped
from lxauth.text.shapes import Record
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
_MARKS = {"met": "✓ ", "unmet": "✗ ", "doubtful": "? "}


def tree_lines(terminal: Terminal, root: Branch, heading: Line | None = None) -> Iterator[Line]:
    if heading is None:
        yield from _own_lines(terminal, root, "", "")
    else:
        yield heading
    yield from _below(terminal, root, "")


def _below(terminal: Terminal, branch: Branch, guides: str) -> Iterator[Line]:
    for number, child in enumerate(branch.branches.values(), 1):
        fork, rail = ("└── ", "    ") if number == len(branch.branches) else ("├── ", "│   ")
        yield from _own_lines(terminal, child, guides + fork, guides + rail)
        yield from _below(terminal, child, guides + rail)


def _own_lines(terminal: Terminal, branch: Branch, first: str, later: str) -> Iterator[Line]:
    room = terminal.width and max(terminal.width - len(first), 20)
    style = "dim" if branch.faint else _STYLES.get(branch.kind, "")
    label, remark = terminal.mark(_MARKS.get(branch.kind, "")) + printable(branch.label), printable(branch.remark)
    if not room or cells(label) + 2 + cells(remark) <= room:
        yield [(terminal.mark(first), "dim"), (label, style), (f"  {remark}" if remark else "", "dim")]
        return
    parts = [(part, style) for part in wrapped(label, room - 2)]
    parts += [(part, "dim") for part in wrapped(remark, room - 2) if part]
    rail = later + ("│ " if branch.branches else "  ")
    yield from ([(terminal.mark(rail if index else first), "dim"), part] for index, part in enumerate(parts))


def tree_record(branch: Branch) -> Record:
    return {
        "kind": branch.kind,
        "label": branch.label,
        "remark": branch.remark,
        "entity": entity_record(branch.entity) if branch.entity else None,
        "entitlements": list(branch.entitlements),
        "children": [tree_record(child) for child in branch.branches.values()],
    }


def tree_rows(branch: Branch, depth: int = 0) -> Iterator[list[str]]:
    yield [str(depth), branch.kind, branch.label, branch.remark]
    for child in branch.branches.values():
        yield from tree_rows(child, depth + 1)


def _graph(root: Branch) -> Iterator[tuple[int, str, bool, list[int]]]:
    numbers = {id(branch): number for number, branch in enumerate(root.walk())}
    for number, branch in enumerate(root.walk()):
        label = printable(f"{branch.label} ({branch.remark})" if branch.remark else branch.label)
        mark = {"met": "met: ", "unmet": "missing: ", "doubtful": "unknown: "}.get(branch.kind, "")
        yield number, mark + label, branch.faint, [numbers[id(child)] for child in branch.branches.values()]


def dot_lines(root: Branch) -> Iterator[str]:
    yield from ("digraph access {", "  rankdir=LR;", "  node [shape=box];")
    for number, label, faint, children in _graph(root):
        escaped = label.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        yield f'  n{number} [label="{escaped}"{", style=dashed" if faint else ""}];'
        yield from (f"  n{number} -> n{child};" for child in children)
    yield "}"


def mermaid_lines(root: Branch) -> Iterator[str]:
    yield "flowchart LR"
    for number, label, faint, children in _graph(root):
        escaped = "".join(f"#{ord(c)};" if c in '"#&<>`\\%$*;' else c for c in label)
        yield f'  n{number}["{escaped}"]'
        if faint:
            yield f"  style n{number} stroke-dasharray: 4"
        yield from (f"  n{number} --> n{child}" for child in children)

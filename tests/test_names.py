"""One name means one thing."""

import ast
from collections import Counter
from pathlib import Path

import lxauth


def public_names(path):
    """The classes, aliases and constants that a module defines."""
    for node in ast.parse(path.read_text()).body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        name = node.name if isinstance(node, ast.ClassDef) else getattr(targets[0], "id", "")
        if name[:1].isupper() and len(name) > 1:
            yield name


def test_no_two_modules_define_the_same_public_name():
    counts = Counter(name for path in Path(lxauth.__file__).parent.rglob("*.py") for name in set(public_names(path)))
    assert counts["Verdict"] == 1
    del counts["ROWS"]  # Each topic's part of the one table of `lxc` commands.
    assert [name for name, count in counts.items() if count > 1] == []

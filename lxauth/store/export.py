"""Writes a server's model and tuples as a store file of the `fga` CLI."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import islice, product

from lxauth.engine.embedded import EmbeddedEngine
from lxauth.engine.interface import Principal
from lxauth.model.dsl import to_dsl
from lxauth.store.contents import Contents
from lxauth.text.destination import FileKind

_MOST_TESTS = 50
_TESTED_ENTITLEMENTS = ("can_view", "can_edit", "can_view_instances")
_KEY_LINES = (r"""^name:\s["']?lxauth-\S+-export\b""", r"^model:", r"^tuples:")


def _is_store_file(text: str) -> bool:
    """Return whether a text is a store file that lxauth exported."""
    return all(re.search(line, text, re.MULTILINE) for line in _KEY_LINES)


STORE_FILE = FileKind("store file", _is_store_file)


def store_file_text(contents: Contents) -> str:
    """Return the YAML of a store file, with the model, the tuples and some tests.

    Its name is not that of a synced store, so that an imported copy is never taken for one.
    """
    lines = [f"name: {contents.store_name}-export", "model: |"]
    lines += [f"  {line}".rstrip() for line in to_dsl(contents.model).splitlines()]
    lines.append("tuples:")
    lines += [f"  - {json.dumps(row._asdict())}" for row in sorted(contents.tuples)]
    tests = [f"      - {json.dumps(check)}" for check in _sample_checks(contents)]
    if tests:
        lines += ["tests:", "  - name: projects", "    check:", *tests]
    return "\n".join(lines) + "\n"


def _sample_checks(contents: Contents) -> Iterator[dict[str, object]]:
    """Yield some of the embedded engine's answers on identities and projects, for `fga model test` to confirm."""
    state, model = contents.state, contents.model
    entitlements = [name for name in _TESTED_ENTITLEMENTS if name in model.entitlements("project")]
    if not entitlements:
        return
    engine = EmbeddedEngine(state, model)
    pairs = product(state.inventory["project"], sorted(state.identities))
    for project, user in islice(pairs, _MOST_TESTS):
        assertions = {entitlement: engine.check(Principal(user), entitlement, project) for entitlement in entitlements}
        yield {"user": user, "object": project.ref, "assertions": assertions}

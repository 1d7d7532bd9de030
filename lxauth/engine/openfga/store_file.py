"""Model and tuples as a store file of the `fga` CLI."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import islice, product

from lxauth.engine.embedded import EmbeddedEngine
from lxauth.engine.interface import Principal
from lxauth.engine.openfga.contents import Contents
from lxauth.model.dsl import to_dsl
from lxauth.text.destination import FileKind

_MOST_TESTED = 50
_KEY_LINES = (r"""^name:\s["']?lxauth-\S+-export\b""", r"^model:", r"^tuples:")
STORE_FILE = FileKind("store file", lambda text: all(re.search(line, text, re.MULTILINE) for line in _KEY_LINES))


def store_file(contents: Contents) -> str:
    """Its name is not that of a synced store, so that an imported copy is never taken for one."""
    lines = [f"name: {contents.store_name}-export", "model: |"]
    lines += [f"  {line}".rstrip() for line in to_dsl(contents.model).splitlines()]
    lines += ["tuples:", *(f"  - {json.dumps(row._asdict())}" for row in sorted(contents.tuples))]
    if checks := [f"      - {json.dumps(check)}" for check in _checks(contents)]:
        lines += ["tests:", "  - name: projects", "    check:", *checks]
    return "\n".join(lines) + "\n"


def _checks(contents: Contents) -> Iterator[dict[str, object]]:
    """Some of the embedded engine's answers, for `fga model test` to confirm."""
    state, model = contents.state, contents.model
    engine = EmbeddedEngine(state, model)
    names = [name for name in ("can_view", "can_edit", "can_view_instances") if name in model.entitlements("project")]
    pairs = product(state.inventory["project"], sorted(state.identities) if names else ())
    for project, user in islice(pairs, _MOST_TESTED):
        assertions = {name: engine.check(Principal(user), name, project) for name in names}
        yield {"user": user, "object": project.ref, "assertions": assertions}

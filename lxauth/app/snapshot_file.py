"""Recognizes a snapshot file, so that saving a snapshot never replaces a file of another kind."""

import json
import re

from lxauth.state.snapshot import FORMAT, MAX_BYTES
from lxauth.text.destination import FileKind


def _is_snapshot(text: str) -> bool:
    """Return whether the text is a snapshot, even one that is cut short or whose keys a JSON tool has sorted."""
    if re.match(rf'\s*{{\s*"format"\s*:\s*"{FORMAT}"', text):
        return True
    if FORMAT not in text:
        return False
    try:
        document = json.loads(text)
    except (RecursionError, ValueError):
        return False
    return isinstance(document, dict) and document.get("format") == FORMAT


SNAPSHOT_FILE = FileKind("snapshot", _is_snapshot, MAX_BYTES)

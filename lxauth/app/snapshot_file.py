"""Tells a snapshot from a file of another kind."""

import json
import re
from contextlib import suppress

from lxauth.state.snapshot import FORMAT, MAX_BYTES
from lxauth.text.destination import FileKind
from lxauth.text.shapes import WRONG_SHAPE


def _is_snapshot(text: str) -> bool:
    """One that is cut short counts, and so does one whose keys a JSON tool has sorted."""
    if re.match(rf'\s*{{\s*"format"\s*:\s*"{FORMAT}"', text):
        return True
    with suppress(RecursionError, *WRONG_SHAPE):
        return FORMAT in text and json.loads(text)["format"] == FORMAT
    return False


SNAPSHOT_FILE = FileKind("snapshot", _is_snapshot, MAX_BYTES)

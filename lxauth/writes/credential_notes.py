"""What a preview's gains and losses do not tell about tokens, and about connections that are open."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.context import Context
from lxauth.access.impact import Impact, leading
from lxauth.access.logins import token_note
from lxauth.state import changes as c


def credential_notes(before: Context, after: Context, changes: Sequence[c.Change], impact: Impact) -> Iterator[str]:
    yield token_note(before.state, {gain.subject for gain in leading(impact.gains)})

"""What one `lxc` command line would send to this server."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from lxauth.language.api.request import Request
from lxauth.language.lxc.config import LxcConfig
from lxauth.language.names import Names


class Transcript(NamedTuple):
    command: str = ""
    """Such as `profile set`. Empty if the line is not understood."""
    requests: tuple[Request, ...] = ()
    """In order, each whose refusal makes the command fail. None for a command that only touches the client."""
    main: int = -1
    """The index of the request that does the command's work."""
    task: str = ""
    """The task of which this line is a case."""
    doubt: str = ""
    """Why these requests may not be all, or why the line is not understood."""
    hint: str = ""
    """What to do about the doubt."""
    notes: tuple[str, ...] = ()


def transcript_of(names: Names, words: Sequence[str], project: str | None, config: LxcConfig) -> Transcript:
    """`words` come after `lxc`. `project` stands in where they name none, and `names.default_project` for that."""
    raise NotImplementedError

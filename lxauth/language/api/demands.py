"""From a request to what LXD asks of it."""

from __future__ import annotations

from lxauth.language.api.request import Request
from lxauth.language.names import Names
from lxauth.language.requirements import Demands


def demands_of(names: Names, request: Request) -> Demands:
    raise NotImplementedError

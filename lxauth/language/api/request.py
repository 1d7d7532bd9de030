"""One request to LXD's API, as far as a command line shows it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class Request(NamedTuple):
    method: str
    path: str
    """Percent-encoded, such as `/1.0/instances/app`."""
    query: Mapping[str, str] = {}
    """Decoded. With no `project`, LXD takes `default`."""
    body: Mapping[str, Any] = {}
    """In the API's shape. Of an update it has only what changes: an unset key is "", a removed device is None, and
    a device that is changed, not added, has no `type`."""
    unshown: str = ""
    """Why the body may hold more, such as `the YAML comes from an editor or stdin`."""
    only_if: str = ""
    """When it is sent, if lxauth cannot see that, such as `the instance is running`."""
    symptom: str = ""
    """How `lxc` words a refusal, where that is not LXD's own "Forbidden" or "Not Found"."""
    in_list: bool = False
    """It is not sent. It stands for the entity's entry in a list, which must be there."""
    awaited: bool = False
    """It starts an operation, of whose end `lxc` waits to hear on the event stream of the request's project."""

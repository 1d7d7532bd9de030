"""The type of the JSON objects that lxauth writes."""

from typing import Any

Record = dict[str, Any]

"""What the last release offered, as the YAML files here give it. A release adds to them; nothing leaves them."""

from pathlib import Path

import yaml

_KINDS = {dict: "object", list: "list", str: "text", bool: "boolean", int: "number", float: "number"}


def pinned(name):
    return yaml.load(
        Path(__file__).with_name(f"{name}.yaml").read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    )


def keys_in(value, path=""):
    """Each nested key of a JSON value, as `.fixes[].commands`. One that is not null is also there as `PATH=KIND`."""
    found = {path} if value is None else {path, f"{path}={_KINDS[type(value)]}"}
    if isinstance(value, dict):
        return found.union(*(keys_in(item, f"{path}.{key}") for key, item in value.items()))
    if isinstance(value, list):
        return found.union(*(keys_in(item, f"{path}[]") for item in value))
    return found

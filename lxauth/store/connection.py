"""Where a store is and how to log in to it, found as the `fga` CLI finds that: flag, variable, config file."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lxauth.errors import FileError, UsageError
from lxauth.text.files import MIB, file_label, read_text

ULID = re.compile(r"[0-7][0-9A-HJKMNP-TV-Z]{25}")
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+) *: *([ -~]*)", re.ASCII)
_LISTS = ("api_scopes", "custom_headers")
_Setting = str | Sequence[str] | None


@dataclass(frozen=True)
class Connection:
    """Each field is the `fga` flag of the same name, but for `ca_cert`: a PEM file that replaces the system's CAs."""

    api_url: str = "http://localhost:8080"
    store_id: str = ""
    """Without one, the store is the one that lxauth named after the server."""
    model_id: str = ""
    api_token: str = field(default="", repr=False)
    client_id: str = ""
    client_secret: str = field(default="", repr=False)
    api_token_issuer: str = ""
    api_audience: str = ""
    api_scopes: Sequence[str] = ()
    custom_headers: Sequence[str] = field(default=(), repr=False)
    ca_cert: str = ""

    def __post_init__(self) -> None:
        # No message quotes a value: a secret is easily given in the wrong place.
        if not _is_url(self.api_url):
            raise UsageError(f"{_named('api_url')} is not a plain http or https URL", "write it as https://HOST:PORT")
        for name in ("store_id", "model_id"):
            if getattr(self, name) and not ULID.fullmatch(getattr(self, name)):
                raise UsageError(f"{_named(name)} is not an ID of OpenFGA's", "one has 26 digits and capital letters")
        if not re.fullmatch(r"[ -~]*", self.api_token):
            raise UsageError(f"{_named('api_token')} has a character that a header cannot carry", "copy it again")
        if not all(map(_HEADER.fullmatch, self.custom_headers)):
            raise UsageError(f"{_named('custom_headers')} has an entry that is not `Name: value`")
        if self.uses_issuer:
            for name in ("client_id", "client_secret", "api_token_issuer"):
                if not getattr(self, name):
                    raise UsageError(f"client credentials need {_named(name)}")
            if not _is_url(self.issuer_url):
                raise UsageError(f"{_named('api_token_issuer')} is not a host or a plain http or https URL")

    @property
    def uses_issuer(self) -> bool:
        return not self.api_token and bool(self.client_id or self.client_secret)

    @property
    def issuer_url(self) -> str:
        return self.api_token_issuer if "://" in self.api_token_issuer else f"https://{self.api_token_issuer}"

    @property
    def headers(self) -> dict[str, str]:
        return {match[1]: match[2] for match in map(_HEADER.fullmatch, self.custom_headers) if match}


_KEYS = tuple(one.name for one in fields(Connection))


def find_connection(
    config: str | Path | None = None, environ: Mapping[str, str] = os.environ, **given: _Setting
) -> Connection:
    """What is given wins over the `FGA_*` variables, and those over `config` or the first `.fga.yaml`."""
    if unknown := sorted(given.keys() - _KEYS):
        raise UsageError(f"no setting `{unknown[0]}` for a store", f"there are {', '.join(_KEYS)}")
    path = config or _config_file(environ)
    saved = _read_config(path) if path else {}
    found: dict[str, Any] = {}
    for key in _KEYS:
        value = given.get(key) or environ.get(f"FGA_{key.upper()}", "").strip() or saved.get(key)
        if value and key in _LISTS:
            found[key] = tuple(item.strip() for item in ([value] if isinstance(value, str) else value))
        elif value:
            found[key] = str(value).strip()
    return Connection(**found)


def _config_file(environ: Mapping[str, str]) -> str | None:
    home = environ.get("HOME", "")
    if sys.platform == "darwin":
        settings = home and f"{home}/Library/Application Support"
    else:
        settings = environ.get("XDG_CONFIG_HOME") or (home and f"{home}/.config")
    folders = filter(None, (".", settings, settings and f"{settings}/fga", home))
    paths = (os.path.join(folder, name) for folder in folders for name in (".fga.yaml", ".fga.yml"))
    return next(filter(os.path.isfile, paths), None)


def _read_config(path: str | Path) -> dict[str, _Setting]:
    from lxauth.text.documents import Problem, parse_document, raise_problems

    problems: list[Problem] = []
    root = parse_document(read_text(path, "the fga config", MIB), problems)
    if not isinstance(root.value, dict | None):
        raise FileError(f"{file_label(path)} is not an fga config", "it has lines such as `api-url: URL`")
    saved: dict[str, _Setting] = {}
    for written, node in (root.value or {}).items():
        # Other keys are options of `fga`'s own commands. One that is nearly ours would be lost without a word.
        letters = re.sub(r"^fga|[^a-z]", "", written.lower())
        key = next((key for key in _KEYS if key.replace("_", "") == letters), None)
        if key is None:
            continue
        value, spelt = node.plain(), key.replace("_", "-")
        items = value if key in _LISTS and isinstance(value, list) else [value or ""]
        if written.lower() != spelt:
            problems.append(Problem(node.line, f"`fga` does not read `{written}`; write `{spelt}`"))
        elif key in saved:
            problems.append(Problem(node.line, f"`{spelt}` is repeated"))
        elif isinstance(value, dict) or not all(isinstance(item, str) for item in items):
            form = "text, or a list of texts" if key in _LISTS else "text"
            problems.append(Problem(node.line, f"`{spelt}` must be {form}"))
        saved[key] = value
    raise_problems(file_label(path), problems)
    if isinstance(certificate := saved.get("ca_cert"), str) and certificate.strip():
        saved["ca_cert"] = os.path.join(os.path.dirname(path), os.path.expanduser(certificate.strip()))
    return saved


def _named(key: str) -> str:
    return f"`--{key.replace('_', '-')}` (FGA_{key.upper()})"


def _is_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        has_address = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False
    return has_address and text.isprintable() and not re.search(r"[\s@?#\\]", text)

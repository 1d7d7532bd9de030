"""Finds where a store is and how to log in to it, as the `fga` CLI does: by flag, variable or config file."""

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
    """The address of an OpenFGA server and of a store on it, with the credentials to log in.

    Each field is the `fga` flag of the same name, but for `ca_cert`: a PEM file that replaces the system's CAs.
    """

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
        """Raise `UsageError` for a setting that is malformed, or that client credentials need and lack."""
        # No message quotes a value: a secret is easily given in the wrong place.
        if not _is_plain_url(self.api_url):
            raise UsageError(f"{_label('api_url')} is not a plain http or https URL", "write it as https://HOST:PORT")
        for name in ("store_id", "model_id"):
            if getattr(self, name) and not ULID.fullmatch(getattr(self, name)):
                raise UsageError(f"{_label(name)} is not an ID of OpenFGA's", "one has 26 digits and capital letters")
        if not re.fullmatch(r"[ -~]*", self.api_token):
            raise UsageError(f"{_label('api_token')} has a character that a header cannot carry", "copy it again")
        if not all(map(_HEADER.fullmatch, self.custom_headers)):
            raise UsageError(f"{_label('custom_headers')} has an entry that is not `Name: value`")
        if self.uses_issuer:
            for name in ("client_id", "client_secret", "api_token_issuer"):
                if not getattr(self, name):
                    raise UsageError(f"client credentials need {_label(name)}")
            if not _is_plain_url(self.issuer_url):
                raise UsageError(f"{_label('api_token_issuer')} is not a host or a plain http or https URL")

    @property
    def uses_issuer(self) -> bool:
        """Return whether the login is by client credentials at a token issuer, and not by a fixed token."""
        return not self.api_token and bool(self.client_id or self.client_secret)

    @property
    def issuer_url(self) -> str:
        """Return the token issuer's URL, which is https if only a host was given."""
        return self.api_token_issuer if "://" in self.api_token_issuer else f"https://{self.api_token_issuer}"

    @property
    def headers(self) -> dict[str, str]:
        """Return the custom headers as a map from name to value."""
        return {match[1]: match[2] for match in map(_HEADER.fullmatch, self.custom_headers) if match}


_KEYS = tuple(setting.name for setting in fields(Connection))


def find_connection(
    config: str | Path | None = None, environ: Mapping[str, str] = os.environ, **given: _Setting
) -> Connection:
    """Build a `Connection` from keyword arguments, the `FGA_*` variables and an `fga` config file.

    An argument wins over a variable, and that over the file, which is `config` or else the first `.fga.yaml` found.
    """
    if unknown := sorted(given.keys() - _KEYS):
        raise UsageError(f"no setting `{unknown[0]}` for a store", f"there are {', '.join(_KEYS)}")
    path = config or _find_config_file(environ)
    saved = _read_config(path) if path else {}
    settings: dict[str, Any] = {}
    for key in _KEYS:
        value = given.get(key) or environ.get(f"FGA_{key.upper()}", "").strip() or saved.get(key)
        if not value:
            continue
        if key in _LISTS:
            items = [value] if isinstance(value, str) else value
            settings[key] = tuple(item.strip() for item in items)
        else:
            settings[key] = str(value).strip()
    return Connection(**settings)


def _find_config_file(environ: Mapping[str, str]) -> str | None:
    """Return the path of the first `.fga.yaml` or `.fga.yml` in the folders where `fga` looks, or None."""
    folders = ["."]
    if config_home := _config_home(environ):
        folders += [config_home, f"{config_home}/fga"]
    if home := environ.get("HOME"):
        folders.append(home)
    for folder in folders:
        for name in (".fga.yaml", ".fga.yml"):
            path = os.path.join(folder, name)
            if os.path.isfile(path):
                return path
    return None


def _config_home(environ: Mapping[str, str]) -> str:
    """Return the user's folder for programs' settings on this system. Empty if the environment does not tell."""
    home = environ.get("HOME", "")
    if sys.platform == "darwin":
        return f"{home}/Library/Application Support" if home else ""
    if xdg_home := environ.get("XDG_CONFIG_HOME"):
        return xdg_home
    return f"{home}/.config" if home else ""


def _read_config(path: str | Path) -> dict[str, _Setting]:
    """Return the connection's settings in an `fga` config file. Raises `FileError` for a misspelt or malformed one."""
    from lxauth.text.documents import Problem, parse_document, raise_problems

    problems: list[Problem] = []
    root = parse_document(read_text(path, "the fga config", MIB), problems)
    if not isinstance(root.value, dict | None):
        raise FileError(f"{file_label(path)} is not an fga config", "it has lines such as `api-url: URL`")
    saved: dict[str, _Setting] = {}
    for written, node in (root.value or {}).items():
        key = _setting_meant_by(written)
        if key is None:  # It is an option of one of `fga`'s own commands.
            continue
        value = node.plain()
        spelling = key.replace("_", "-")
        items = value if key in _LISTS and isinstance(value, list) else [value or ""]
        if written.lower() != spelling:  # `fga` would pass it over without a word.
            problems.append(Problem(node.line, f"`fga` does not read `{written}`; write `{spelling}`"))
        elif key in saved:
            problems.append(Problem(node.line, f"`{spelling}` is repeated"))
        elif isinstance(value, dict) or not all(isinstance(item, str) for item in items):
            form = "text, or a list of texts" if key in _LISTS else "text"
            problems.append(Problem(node.line, f"`{spelling}` must be {form}"))
        saved[key] = value
    raise_problems(file_label(path), problems)
    ca_file = saved.get("ca_cert")
    if isinstance(ca_file, str) and ca_file.strip():
        saved["ca_cert"] = os.path.join(os.path.dirname(path), os.path.expanduser(ca_file.strip()))
    return saved


def _setting_meant_by(written: str) -> str | None:
    """Return the field of `Connection` that a config file's key stands for, whatever its case and punctuation."""
    letters = re.sub(r"^fga|[^a-z]", "", written.lower())
    return next((key for key in _KEYS if key.replace("_", "") == letters), None)


def _label(key: str) -> str:
    """Return a setting's flag and variable, to name it in a message."""
    return f"`--{key.replace('_', '-')}` (FGA_{key.upper()})"


def _is_plain_url(text: str) -> bool:
    """Return whether a text is an http or https URL with a host, and without a login, query, fragment or space."""
    try:
        url = urlsplit(text)
        has_address = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False
    return has_address and text.isprintable() and not re.search(r"[\s@?#\\]", text)

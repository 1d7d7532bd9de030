"""Finds the files of a policy among the paths that were given."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from lxauth.errors import FileError
from lxauth.text.files import os_error_reason

_SUFFIXES = (".yaml", ".yml", ".json")


def policy_files(paths: Iterable[str | Path]) -> list[str | Path]:
    """Return each file that the paths name or hold, once. Raise `FileError` for a folder that holds none."""
    files: dict[str, str | Path] = {}
    for path in paths:
        is_folder = path != "-" and os.path.isdir(path)
        found: list[str | Path] = list(_files_below(os.fspath(path), set())) if is_folder else [path]
        if not found:
            raise FileError(f"the folder `{path}` has no policy file", "their names end in `.yaml`, `.yml` or `.json`")
        for file in found:
            files.setdefault("-" if file == "-" else os.path.realpath(file), file)
    return list(files.values())


def _files_below(folder: str, visited: set[str]) -> Iterator[str]:
    """Yield the YAML and JSON files in a folder and its subfolders, by name. What is hidden is left out.

    Whatever cannot be read is an error, since `--prune` would delete the groups of a file that was passed over.
    """
    real_folder = os.path.realpath(folder)
    if real_folder in visited:
        return
    visited.add(real_folder)
    try:
        names = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except OSError as error:
        raise FileError(f"cannot read the folder `{folder}`: {os_error_reason(error)}") from error
    for name in names:
        path = os.path.join(folder, name)
        if os.path.isdir(path):
            yield from _files_below(path, visited)
        elif not os.path.exists(path):
            raise FileError(f"cannot read `{path}`, which may be a part of the policy", "repair it, or remove it")
        elif not name.lower().endswith(_SUFFIXES):
            continue
        elif os.path.isfile(path):
            yield path
        else:
            raise FileError(f"the policy `{path}` is not a regular file")

"""Reads the YAML of the `edit` and `create` commands, from standard input or from the user's editor."""

import io
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress

from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run
from lxauth.cli.writing import write
from lxauth.errors import LxauthError, UsageError
from lxauth.state.progress import Conflict
from lxauth.text.files import MIB, os_error_reason, read_text
from lxauth.text.records import Record

_LIMIT = 16 * MIB
_INPUT_WAIT_SECONDS = 2.0


def edit(run: Run, type: str, name: str, record: Callable[[str], Record], advice: str) -> Result:
    """Replace a group, identity or IdP group with YAML from standard input or, on a terminal, from the user's editor.

    `record` gives the object as it is now. The editor's file is kept unless its text was saved on the server.
    """
    admin = run.inspector.admin
    if not run.terminal.is_interactive:
        return write(run, admin.edit(type, name, read_text("-", "the YAML on", _LIMIT), "standard input"))
    import tempfile

    from lxauth.text.go_yaml import yaml_text

    original = yaml_text(record(name), like_lxc=True)
    descriptor, path = tempfile.mkstemp(prefix="lxauth-", suffix=".yaml")
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(f"### {advice}\n\n{original}")
    is_saved = False
    try:
        _edit_until_accepted(run, path, lambda text: write(run, admin.edit(type, name, text, path, original)))
        is_saved = not run.options(Writing).dry_run
    finally:
        if is_saved:
            with suppress(FileNotFoundError):
                os.unlink(path)
        else:
            run.terminal.print_to_stderr([f"your text is kept in {path}"])
    return Result()


def _edit_until_accepted(run: Run, path: str, accept: Callable[[str], object]) -> None:
    """Open the file in the editor and pass its text to `accept`, offering the editor again after each error."""
    while True:
        run.terminal.end_progress()
        _open_editor(path)
        try:
            accept(read_text(path, "the edited file", _LIMIT))
            return
        except Conflict:  # The text is based on what is no longer there.
            raise
        except LxauthError as error:
            run.terminal.error(str(error), error.details)
            run.terminal.print_to_stderr(["Press enter to open the editor again or ctrl+c to abort change"])
            if not sys.stdin.readline():
                raise


def _open_editor(path: str) -> None:
    """Run the user's editor on the file, and wait for it. Raise an error if there is none, or if it fails."""
    import shutil
    import subprocess

    usual = (name for name in ("editor", "vi", "emacs", "nano") if shutil.which(name))
    editor = os.environ.get("VISUAL", "").strip() or os.environ.get("EDITOR", "").strip() or next(usual, "")
    if not editor:
        raise UsageError("no editor was found", "set EDITOR, or give the YAML on standard input")
    try:
        code = subprocess.call([*shlex.split(editor), path])
    except (OSError, ValueError) as error:
        cause = os_error_reason(error) if isinstance(error, OSError) else str(error).lower()
        raise UsageError(f"cannot run the editor `{editor}`: {cause}", "check VISUAL and EDITOR") from error
    if code:
        raise UsageError(f"the editor exited with code {code}, so nothing was changed")


def optional_input(run: Run) -> str:
    """Return the text that is piped to standard input, or an empty string if there is none.

    A pipe that stays open and silent, as under ssh or CI, is given up after a short wait.
    """
    import select

    if not sys.stdin or run.terminal.is_interactive:
        return ""
    with suppress(io.UnsupportedOperation):
        if not select.select([sys.stdin], [], [], _INPUT_WAIT_SECONDS)[0]:
            run.terminal.warn(f"standard input gave nothing in {_INPUT_WAIT_SECONDS:g} s, so it is ignored")
            return ""
    return read_text("-", "the YAML on", _LIMIT)

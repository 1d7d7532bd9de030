"""The entry point: loads only the command that was asked for, and turns every ending into an exit code."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from lxauth.cli import exits
from lxauth.errors import GuardError, LxauthError, require_supported_system
from lxauth.render.terminal import Terminal
from lxauth.text.files import os_error_reason


def run() -> NoReturn:
    """Run the command in `sys.argv`, and end the process with its exit code."""
    gc.disable()  # A run is short, and builds many objects that all live to its end.
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name) or open(os.devnull, "w")  # noqa: SIM115
        stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, stream)
    os._exit(main(sys.argv[1:]))  # Everything is flushed; taking a large state apart would only cost time.


def main(arguments: Sequence[str]) -> int:
    """Run one command and return its exit code. Any failure is printed as one error, never as a traceback."""
    try:
        try:
            require_supported_system()
            from lxauth.cli.commands import invoke

            return invoke(list(arguments))
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
    except KeyboardInterrupt:
        return exits.INTERRUPTED
    except BrokenPipeError:
        return exits.CLOSED_PIPE
    except LxauthError as error:
        code = exits.GUARD if isinstance(error, GuardError) else exits.ERROR
        return _fail(str(error), error.details, code)
    except OSError as error:
        attempt = f"use `{error.filename}`" if error.filename else "write the output"
        return _fail(f"cannot {attempt}: {os_error_reason(error)}")
    except Exception as error:  # Python's own exit code for a crash is 1, which would read as "denied".
        import traceback

        frames = traceback.format_tb(error.__traceback__) if "--debug" in arguments else []
        details = [line for frame in frames for line in frame.splitlines()]
        message = f"lxauth has a bug ({type(error).__name__}); please report it, with the output of `--debug`"
        return _fail(message, details)


def _fail(message: str, details: Sequence[str] = (), code: int = exits.ERROR) -> int:
    """Print an error, if standard error can still be written, and return `code`."""
    with suppress(OSError):
        Terminal().error(message, details)
    return code

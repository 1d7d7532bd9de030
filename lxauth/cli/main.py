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
from lxauth.text.files import reason


def run() -> NoReturn:
    gc.disable()  # A run is short, and builds many objects that all live to its end.
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name) or open(os.devnull, "w")  # noqa: SIM115
        stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, stream)
    os._exit(main(sys.argv[1:]))  # Everything is flushed; taking a large state apart would only cost time.


def main(arguments: Sequence[str]) -> int:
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
        return _failed(str(error), error.details, exits.GUARD if isinstance(error, GuardError) else exits.ERROR)
    except OSError as error:
        return _failed(f"cannot {f'use `{error.filename}`' if error.filename else 'write the output'}: {reason(error)}")
    except Exception as error:  # Python's own exit code for a crash is 1, which would read as "denied".
        import traceback

        frames = traceback.format_tb(error.__traceback__) if "--debug" in arguments else []
        details = [line for frame in frames for line in frame.splitlines()]
        message = f"lxauth has a bug ({type(error).__name__}); please report it, with the output of `--debug`"
        return _failed(message, details)


def _failed(message: str, details: Sequence[str] = (), code: int = exits.ERROR) -> int:
    with suppress(OSError):
        Terminal().error(message, details)
    return code

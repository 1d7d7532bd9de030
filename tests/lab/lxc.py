"""One run of the real `lxc`, which leaves the caller's configuration as it was."""

from __future__ import annotations

import itertools
import os
import pty
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

NO_RETURN = "lxc did not return"
_PATIENCE = 12
_DETACH = (b"\x01", b"q")


def run_lxc(words: list[str], text: str, env: dict[str, str], folder: Path) -> str:
    """The error that `lxc` printed, which is empty if it worked."""
    with tempfile.TemporaryDirectory() as conf:
        shutil.copytree(env["LXD_CONF"], conf, dirs_exist_ok=True)
        options = {"env": env | {"LXD_CONF": conf}, "cwd": folder, "stdout": subprocess.DEVNULL}
        options |= {"stderr": subprocess.PIPE, "text": True, "errors": "replace"}
        try:
            if words[0] == "monitor":
                done = _monitor(words, options)
            elif words[0] == "console" and "--show-log" not in words:
                done = _console(words, options)
            else:
                done = subprocess.run(["lxc", *words], input=text, timeout=_PATIENCE, **options)
        except subprocess.TimeoutExpired:
            return NO_RETURN
    if done.returncode == 0:
        return ""
    error = " ".join(done.stderr.split())
    return error[max(error.rfind("Error: "), 0) :][:200] or "failed"


def _monitor(words: list[str], options: dict) -> subprocess.CompletedProcess[str]:
    """It never ends, so it has worked once it is connected."""
    with subprocess.Popen(["lxc", "--debug", *words], stdin=subprocess.DEVNULL, **options) as process:
        timer = threading.Timer(_PATIENCE, process.kill)
        timer.start()
        printed = ""
        for line in process.stderr:
            printed += line
            if "Connected to the websocket" in line:
                process.kill()
        timer.cancel()
    if "Connected to the websocket" in printed:
        return subprocess.CompletedProcess(words, 0, "", "")
    if process.returncode < 0:
        raise subprocess.TimeoutExpired(words, _PATIENCE)
    return subprocess.CompletedProcess(words, process.returncode, "", printed)


def _console(words: list[str], options: dict) -> subprocess.CompletedProcess[str]:
    """It needs a terminal. It reads only the first key of a burst, so those that detach are typed slowly."""
    keyboard, terminal = pty.openpty()
    ended = threading.Event()

    def detach() -> None:
        for key in itertools.cycle(_DETACH):
            if ended.wait(0.5):
                return
            os.write(keyboard, key)

    typist = threading.Thread(target=detach)
    typist.start()
    try:
        return subprocess.run(["lxc", *words], stdin=terminal, timeout=_PATIENCE, **options | {"stdout": terminal})
    finally:
        ended.set()
        typist.join()
        os.close(keyboard)
        os.close(terminal)

"""Transcripts of `lxc` lines on the demo server."""

import dataclasses
from functools import cache
from pathlib import Path
from urllib.parse import unquote

import lxauth
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.simulate import simulate_command
from lxauth.simulation.shell.script import script_of_text
from lxauth.state.needs import Needs
from lxauth.words.names import Names
from lxauth.words.placeholders import PLACEHOLDER


@cache
def demo():
    with lxauth.open_snapshot(Path(lxauth.__file__).parent / "state/demo.json") as inspector:
        return inspector.session.context(Needs()).names


def demo_with(project="default", **server):
    """The demo, with other facts about its server or another default project."""
    state = dataclasses.replace(demo().state, server=dataclasses.replace(demo().state.server, **server))
    return Names(state, demo().model, project, lambda entity: True)


def read(line, config=None, names=None, project=None):
    config = config or LxcConfig()
    [call] = script_of_text(f"lxc {line}").trace(config).calls
    return simulate_command(names or demo(), call.words, project, config, call.surroundings.has_input)


def sent(line, config=None, names=None):
    """The requests in one line. `?` marks one that may not be sent, and `FP` stands for the image's fingerprint."""
    fingerprint = next(iter(demo().state.inventory["image"])).name
    texts = []
    for request in read(line, config, names).requests:
        path = unquote(request.path).removeprefix("/1.0").replace(fingerprint, "FP").replace(PLACEHOLDER, "*")
        query = [f"{key}={value}" for key, value in request.query.items() if key not in ("recursion", "path")]
        texts.append(" ".join([request.method + ("?" if request.only_if else ""), path or "/", *query]))
    return "; ".join(texts)

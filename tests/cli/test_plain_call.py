"""A command line that is read without typer gives the values that typer would."""

import random
from importlib import import_module

import pytest
import typer

from lxauth.cli.commands import COMMANDS, parser
from lxauth.cli.plain_call import plain_values

WORDS = ["a", "b c", "", "-", "--", "-x", "--nope", "project=web", "3", "-qy", "--format=json", "--help", "é"]
CALLBACKS = {
    one.name: one.callback
    for module in set(COMMANDS.values())
    for one in import_module(f"lxauth.cli.{module}").app.registered_commands
    if hasattr(one.callback, "__signature__")
}


@pytest.mark.parametrize("name", sorted(CALLBACKS))
def test_the_values_are_typers(name):
    command, rng, taken = parser([name]).commands[name], random.Random(name), 0
    seen = {}
    wrapped = typer.main.get_command(_recording(CALLBACKS[name], seen))
    spellings = [spelling for one in command.params for spelling in one.opts if spelling.startswith("-")]
    for _ in range(150):
        words = rng.choices(WORDS + ["a"] * 12 + spellings, k=rng.randint(0, 5))
        if (values := plain_values(CALLBACKS[name], words)) is not None:
            wrapped.main(words, standalone_mode=False)
            assert values == seen, words
            taken += 1
    assert taken


def _recording(callback, seen):
    def call(**values):
        seen.update(values)

    call.__signature__, call.__annotations__ = callback.__signature__, callback.__annotations__
    app = typer.Typer(add_completion=False)
    app.command()(call)
    return app


def test_an_option_from_the_environment_is_left_to_typer(monkeypatch):
    assert plain_values(CALLBACKS["check"], ["me"])
    monkeypatch.setenv("LXAUTH_TIMEOUT", "3")
    assert plain_values(CALLBACKS["check"], ["me"]) is None

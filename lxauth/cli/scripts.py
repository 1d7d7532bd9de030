"""The options with which `check`, `why`, `who` and `grant` take a script."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from lxauth.errors import UsageError


@dataclass(frozen=True)
class ScriptOptions:
    script: Annotated[
        str | None,
        Option(metavar="FILE", help="Take all the lxc commands in a shell script; - is standard input."),
    ] = None
    var: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="The value of one of the script's variables. May be repeated."),
    ] = None

    @property
    def variables(self) -> dict[str, str]:
        pairs = [word.partition("=") for word in self.var or ()]
        if not all(equals for _, equals, _ in pairs):
            raise UsageError("`--var` takes NAME=VALUE")
        return {name: value for name, _, value in pairs}

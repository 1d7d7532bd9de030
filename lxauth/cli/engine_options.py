"""The options that choose what evaluates the tuples."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lxauth.errors import UsageError

if TYPE_CHECKING:
    from lxauth.app.session import EngineChoice
    from lxauth.cli.run import Run


@dataclass(frozen=True)
class EngineOptions:
    engine: Annotated[str, Option(metavar="NAME", envvar="LXAUTH_ENGINE", help="What evaluates the tuples.")] = (
        "embedded"
    )

    def choice(self, run: "Run") -> "EngineChoice | None":
        if self.engine != "embedded":
            raise UsageError(f"no engine `{self.engine}`", "use `embedded`")
        return None

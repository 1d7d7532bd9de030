"""The options that choose what evaluates the tuples, and those that reach an OpenFGA store."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lxauth.cli.help import OPENFGA
from lxauth.errors import UsageError

if TYPE_CHECKING:
    from lxauth import Connection, OpenFga
    from lxauth.cli.run import Run


@dataclass(frozen=True, repr=False, eq=False)
class StoreOptions:
    """The `fga` CLI's flags. `find_connection` reads their variables, so that the library has them too."""

    api_url: Annotated[
        str | None, Option(metavar="URL", rich_help_panel=OPENFGA, help="The OpenFGA server. [env: FGA_API_URL]")
    ] = None
    store_id: Annotated[
        str | None, Option(metavar="ID", rich_help_panel=OPENFGA, help="The OpenFGA store. [env: FGA_STORE_ID]")
    ] = None
    config: Annotated[
        str | None,
        Option(
            metavar="FILE",
            rich_help_panel=OPENFGA,
            help="An fga config file. fga's other flags and variables work too.",
        ),
    ] = None
    ca_cert: Annotated[
        str | None, Option(metavar="FILE", rich_help_panel=OPENFGA, help="OpenFGA's private CA. [env: FGA_CA_CERT]")
    ] = None
    model_id: Annotated[str | None, Option(hidden=True)] = None
    api_token: Annotated[str | None, Option(hidden=True)] = None
    client_id: Annotated[str | None, Option(hidden=True)] = None
    client_secret: Annotated[str | None, Option(hidden=True)] = None
    api_token_issuer: Annotated[str | None, Option(hidden=True)] = None
    api_audience: Annotated[str | None, Option(hidden=True)] = None
    api_scopes: Annotated[list[str] | None, Option(hidden=True)] = None
    custom_headers: Annotated[list[str] | None, Option(hidden=True)] = None

    def connection(self) -> "Connection":
        from lxauth import find_connection

        return find_connection(**{field.name: getattr(self, field.name) for field in fields(StoreOptions)})


@dataclass(frozen=True, repr=False, eq=False)
class EngineOptions(StoreOptions):
    engine: Annotated[
        str,
        Option(
            metavar="NAME",
            envvar="LXAUTH_ENGINE",
            rich_help_panel=OPENFGA,
            help="What evaluates the tuples: embedded or openfga.",
        ),
    ] = "embedded"
    sync: Annotated[
        bool, Option("--sync", rich_help_panel=OPENFGA, help="Bring the OpenFGA store up to date first.")
    ] = False
    allow_stale: Annotated[
        bool, Option("--allow-stale", rich_help_panel=OPENFGA, help="Answer from the OpenFGA store as it is.")
    ] = False

    def choice(self, run: "Run") -> "OpenFga | None":
        engine = self.engine.lower()
        if engine not in ("embedded", "openfga"):
            raise UsageError(f"no engine `{self.engine}`", "use `embedded` or `openfga`")
        if engine == "embedded":
            if given := [field.name for field in fields(self) if field.name != "engine" and getattr(self, field.name)]:
                raise UsageError(f"`--{given[0].replace('_', '-')}` is for an OpenFGA store", "add `--engine openfga`")
            return None
        from lxauth import OpenFga
        from lxauth.render.store import sync_summary

        if self.sync and self.allow_stale:
            raise UsageError("`--sync` and `--allow-stale` both say what to do with a stale store", "keep one")

        return OpenFga(
            self.connection(),
            sync=self.sync,
            allow_stale=self.allow_stale,
            timeout=run.common.timeout,
            warn=run.terminal.warn,
            log=run.log,
            on_sync=lambda done: run.terminal.notes(filter(None, [sync_summary(done)])),
            meter=run.meter,
        )

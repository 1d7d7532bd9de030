"""The options that choose what evaluates the tuples, and those that reach an OpenFGA store."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from msgspec import Struct
from typer import Option

from lxauth.cli.help import OPENFGA
from lxauth.errors import UsageError
from lxauth.render.terminal import Terminal

if TYPE_CHECKING:
    from lxauth import Connection, Meter, OpenFga


class StoreOptions(Struct, frozen=True):
    """The options that say where an OpenFGA store is and how to log in, spelt as the `fga` CLI spells them.

    Their environment variables are read by `find_connection`, so that the library has them too.
    """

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

    def __repr__(self) -> str:
        return type(self).__name__  # The fields hold secrets.

    def connection(self) -> "Connection":
        """Return the store's address and credentials, from these options, the environment and `fga`'s config file."""
        from lxauth import find_connection

        return find_connection(**{name: getattr(self, name) for name in StoreOptions.__struct_fields__})


class EngineOptions(StoreOptions, frozen=True):
    """The options that choose between the embedded engine and an OpenFGA store."""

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

    def chosen_store(
        self, terminal: Terminal, meter: "Meter", timeout: float | None, log: Callable[[str], None] | None
    ) -> "OpenFga | None":
        """Return the OpenFGA store that is to answer the questions, or None for the embedded engine."""
        engine = self.engine.lower()
        if engine not in ("embedded", "openfga"):
            raise UsageError(f"no engine `{self.engine}`", "use `embedded` or `openfga`")
        if engine == "embedded":
            self._refuse_store_options()
            return None

        from lxauth import OpenFga
        from lxauth.render.store import sync_summary

        if self.sync and self.allow_stale:
            raise UsageError("`--sync` and `--allow-stale` both say what to do with a stale store", "keep one")
        return OpenFga(
            self.connection(),
            sync=self.sync,
            allow_stale=self.allow_stale,
            timeout=timeout,
            warn=terminal.warn,
            log=log,
            on_sync=lambda sync: terminal.notes(filter(None, [sync_summary(sync)])),
            meter=meter,
        )

    def _refuse_store_options(self) -> None:
        """Raise an error if an option is given that only an OpenFGA store uses."""
        for name in self.__struct_fields__:
            if name != "engine" and getattr(self, name):
                raise UsageError(f"`--{name.replace('_', '-')}` is for an OpenFGA store", "add `--engine openfga`")

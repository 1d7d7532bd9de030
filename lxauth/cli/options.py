"""The options that commands share. Each field of these classes is one option."""

from typing import Annotated

from msgspec import Struct
from typer import Option

from lxauth.cli.help import OUTPUT, PREVIEW, SERVER
from lxauth.errors import UsageError
from lxauth.questions.audit.severity import severities_from

Details = Annotated[
    bool, Option("--details", rich_help_panel=OUTPUT, help="Show each change and entitlement, not plain words.")
]
Summary = Annotated[
    bool, Option("--summary", rich_help_panel=OUTPUT, help="Count each subject's rights, in place of showing them.")
]

Replace = Annotated[bool, Option("--force", help="Replace the file even if it is of another kind.")]


class Common(Struct, frozen=True):
    """The options that every command has."""

    remote: Annotated[
        str | None,
        Option(metavar="NAME", rich_help_panel=SERVER, help="An lxc remote. Or put REMOTE: before the first argument."),
    ] = None
    project: Annotated[
        str | None,
        Option(metavar="NAME", rich_help_panel=SERVER, help="The project, if no project= is given."),
    ] = None
    snapshot: Annotated[
        str | None,
        Option(metavar="FILE", rich_help_panel=SERVER, help="Read a snapshot, not a server. [env: LXAUTH_SNAPSHOT]"),
    ] = None
    demo: Annotated[bool, Option("--demo", rich_help_panel=SERVER, help="Read the built-in example, not a server.")] = (
        False
    )
    model: Annotated[
        str | None,
        Option(metavar="FILE", rich_help_panel=SERVER, help="An OpenFGA model in DSL form, for a newer LXD."),
    ] = None
    format: Annotated[
        str | None,
        Option(
            "--format",
            "-f",
            metavar="FORMAT",
            rich_help_panel=OUTPUT,
            help="table, compact, csv, json or yaml; some commands have more.",
        ),
    ] = None
    quiet: Annotated[bool, Option("--quiet", "-q", rich_help_panel=OUTPUT, help="No notes, previews or progress.")] = (
        False
    )
    timeout: Annotated[
        float | None,
        Option(
            metavar="SECONDS", envvar="LXAUTH_TIMEOUT", rich_help_panel=SERVER, help="How long to wait for each reply."
        ),
    ] = None
    stats: Annotated[
        bool, Option("--stats", rich_help_panel=OUTPUT, help="Print the number of requests and the time of each stage.")
    ] = False
    debug: Annotated[
        bool, Option("--debug", rich_help_panel=OUTPUT, help="Log each request, without headers or bodies.")
    ] = False
    force_local: Annotated[bool, Option("--force-local", hidden=True)] = False
    verbose: Annotated[bool, Option("--verbose", "-v", hidden=True)] = False


class Previewing(Struct, frozen=True):
    """The options of a command that shows a preview of changes."""

    details: Details = False
    summary: Summary = False
    fail_on: Annotated[
        str,
        Option(
            metavar="SEVERITY",
            rich_help_panel=PREVIEW,
            help="Stop with exit 4 at a risk of this severity or more: medium or high.",
        ),
    ] = "never"

    def __post_init__(self) -> None:
        severities_from(self.fail_on)  # So that an unknown severity is refused before the server is read.


class Writing(Previewing, frozen=True):
    """The options of a command that changes the server."""

    dry_run: Annotated[
        bool,
        Option("--dry-run", rich_help_panel=PREVIEW, help="Show who would gain and lose what, and change nothing."),
    ] = False
    force: Annotated[
        bool,
        Option(
            "--force",
            rich_help_panel=PREVIEW,
            help="Go on despite a guard, such as against locking somebody out or making an administrator.",
        ),
    ] = False
    yes: Annotated[bool, Option("--yes", "-y", rich_help_panel=PREVIEW, help="Do not ask first.")] = False


class ScriptOptions(Struct, frozen=True):
    """The options with which `check`, `why`, `who` and `grant` take a script."""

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
        """Return the values that `--var` gives, by the variable's name."""
        variables = {}
        for assignment in self.var or ():
            name, equals, value = assignment.partition("=")
            if not equals:
                raise UsageError("`--var` takes NAME=VALUE")
            variables[name] = value
        return variables

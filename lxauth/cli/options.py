"""The options that commands share. Each field of these classes is one option."""

from dataclasses import dataclass
from typing import Annotated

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


@dataclass(frozen=True)
class Common:
    remote: Annotated[
        str | None,
        Option(metavar="NAME", rich_help_panel=SERVER, help="An lxc remote. Or put REMOTE: before the first argument."),
    ] = None
    project: Annotated[
        str | None,
        Option(metavar="NAME", rich_help_panel=SERVER, help="The project, where the words give no project=."),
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
            help="table, compact, csv, json or yaml; for trees also dot or mermaid.",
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


@dataclass(frozen=True)
class Previewing:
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
        severities_from(self.fail_on)


@dataclass(frozen=True)
class Writing(Previewing):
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


# MERGED (scripts): The options with which `check`, `why`, `who` and `grant` take a script.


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

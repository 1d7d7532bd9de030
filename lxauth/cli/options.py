"""The options that commands share. Each field of these classes is one option."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from lxauth.questions.audit.severity import severities_from


@dataclass(frozen=True)
class Common:
    remote: Annotated[
        str | None, Option(metavar="NAME", help="An lxc remote. Or put REMOTE: before the first argument.")
    ] = None
    project: Annotated[str | None, Option(metavar="NAME", help="The project, where the words give no project=.")] = None
    snapshot: Annotated[
        str | None, Option(metavar="FILE", help="Read a snapshot, not a server. [env: LXAUTH_SNAPSHOT]")
    ] = None
    demo: Annotated[bool, Option("--demo", help="Read the built-in example, not a server.")] = False
    model: Annotated[str | None, Option(metavar="FILE", help="An OpenFGA model in DSL form, for a newer LXD.")] = None
    format: Annotated[
        str | None,
        Option(
            "--format", "-f", metavar="FORMAT", help="table, compact, csv, json or yaml; for trees also dot or mermaid."
        ),
    ] = None
    quiet: Annotated[bool, Option("--quiet", "-q", help="No notes, previews or progress.")] = False
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", envvar="LXAUTH_TIMEOUT", help="How long to wait for each reply.")
    ] = None
    stats: Annotated[bool, Option("--stats", help="Print the number of requests and the time of each stage.")] = False
    debug: Annotated[bool, Option("--debug", help="Log each request, without headers or bodies.")] = False
    force_local: Annotated[bool, Option("--force-local", hidden=True)] = False
    verbose: Annotated[bool, Option("--verbose", "-v", hidden=True)] = False


@dataclass(frozen=True)
class Previewing:
    details: Annotated[bool, Option("--details", help="Show each change and entitlement, not a summary.")] = False
    fail_on: Annotated[
        str, Option(metavar="SEVERITY", help="Stop with exit 4 at a risk of this severity or more: medium or high.")
    ] = "never"

    def __post_init__(self) -> None:
        severities_from(self.fail_on)


@dataclass(frozen=True)
class Writing(Previewing):
    dry_run: Annotated[bool, Option("--dry-run", help="Show who would gain and lose what, and change nothing.")] = False
    force: Annotated[
        bool, Option("--force", help="Go on although it locks somebody out, or leaves a CA's certificate trusted.")
    ] = False
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first.")] = False

"""The `audit` command."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.run import Result, Run, command
from lxauth.errors import FileError, UsageError
from lxauth.questions.audit.severity import severities_from
from lxauth.render.audit import report_view
from lxauth.render.output import COMMENT_FORMATS, View
from lxauth.text.destination import Destination

app = typer.Typer()
ServerWords = Annotated[list[str] | None, typer.Argument(metavar="[REMOTE:]", show_default=False)]
PolicyFiles = Annotated[
    list[str] | None,
    typer.Option(
        "--policy", metavar="FILE", help="A policy's files or folder, for its boundaries and accepted findings."
    ),
]


@command(app, "audit", formats=(*COMMENT_FORMATS, "prometheus"))
def audit(
    run: Run,
    words: ServerWords = None,
    fail_on: Annotated[
        str, typer.Option(metavar="SEVERITY", help="Exit 1 from this severity up: info, low, medium, high or never.")
    ] = "high",
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="RULE[:SUBJECT]", help="Leave out a rule, or one subject of it. Repeatable."),
    ] = None,
    expiring: Annotated[
        int, typer.Option(metavar="DAYS", min=0, max=36500, help="Report certificates that end this soon.")
    ] = 30,
    policy: PolicyFiles = None,
    skip_missing: Annotated[
        bool, typer.Option("--skip-missing", help="Warn of a name in the policy that does not exist, and go on.")
    ] = False,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the metrics of -f prometheus here, in one step."),
    ] = None,
) -> Result:
    """Report access that is wider, or narrower, than it looks.

    The formats are the usual ones, markdown and prometheus. With -q, an audit that passes prints nothing.

    \b
    Examples:
      lxauth audit
      lxauth audit --fail-on medium --ignore can-gain-more:oidc/gus@example.com
      lxauth audit -f prometheus --fail-on never
    """
    remote, other_words = split_server_words(run, words)
    if other_words and not policy:
        raise UsageError(f"`{other_words[0]}` is not a remote", f"write `{other_words[0]}:`, or put `--policy` first")
    failing = severities_from(fail_on)
    destination = _metrics_file(run, output)
    with _marking_failure(destination, remote):
        files = [*policy, *other_words] if policy else None
        report = run.inspector.audit(ignore or (), expiring, policy=files, skip_missing=skip_missing)

    view: View | str | None = report_view(report)
    if run.output.format == "prometheus":
        from lxauth.render.metrics import audit_metrics

        view = audit_metrics(report, remote)
        if destination:
            destination.write(view)
            view = None
    gaps = [f"not checked: {', '.join(rules)}: {cause}" for cause, rules in report.not_checked.items()]
    fails = any(finding.severity in failing for finding in report.findings)
    if run.common.quiet and not fails and not gaps:
        return Result(None if run.output.is_for_people else view)
    return Result(view, report.notes, gaps, exits.NO if fails else None, report.warnings)


def split_server_words(run: Run, words: Sequence[str] | None) -> tuple[str, list[str]]:
    """Choose the remote that the arguments start with, and return its name, or "", and the other arguments.

    A shell makes several arguments of `--policy access/*.yaml`, and all but the first arrive here.
    """
    others = list(filter(None, words or ()))
    remote = run.common.remote or ""
    if others and others[0].endswith(":") and not run.without_remote(others[0]):
        remote = others.pop(0)
    return remote.removesuffix(":"), others


def _metrics_file(run: Run, path: str | None) -> Destination | None:
    """Return the file that `-o` names, or None for standard output."""
    if path is None or path == "-":
        return None
    if run.output.format != "prometheus":
        raise UsageError("`-o` writes metrics", "add `-f prometheus`, or redirect any other format with `>`")
    from lxauth.render.metrics import METRICS_FILE

    return Destination(path, METRICS_FILE)


@contextmanager
def _marking_failure(destination: Destination | None, remote: str) -> Iterator[None]:
    """If the block fails, say so in the metrics' file. An earlier all-clear must not stay there."""
    try:
        yield
    except Exception:
        if destination:
            from lxauth.render.metrics import failure_metrics

            with suppress(FileError):  # The audit's own error is the one to show.
                destination.write(failure_metrics(remote))
        raise

"""The `audit` command."""

from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.questions.audit.severity import severities_from
from lxauth.render.audit import report_view

app = typer.Typer()


@command(app, "audit")
def audit(
    run: Run,
    server: Annotated[str, typer.Argument(metavar="[REMOTE:]", show_default=False)] = "",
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
) -> Result:
    """Report access that is wider, or narrower, than it looks.

    \b
    Examples:
      lxauth audit
      lxauth audit --fail-on medium --ignore can-gain-more:oidc/gus@example.com
    """
    if run.without_remote(server):
        raise UsageError(f"`{server}` is not a remote", f"write `{server}:`")
    failing = severities_from(fail_on)
    report = run.inspector.audit(ignore or (), expiring)
    gaps = [f"not checked: {', '.join(rules)}: {cause}" for cause, rules in report.not_checked.items()]
    has_failing_finding = any(finding.severity in failing for finding in report.findings)
    return Result(report_view(report), report.notes, gaps, exits.NO if has_failing_finding else None)

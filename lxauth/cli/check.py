"""The `check` command."""

from typing import Annotated

import typer

from lxauth import Verdict
from lxauth.cli import exits
from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.options import ScriptOptions
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.decisions import decision_view

app = typer.Typer()
QuestionWords = Annotated[
    list[str] | None,
    typer.Argument(metavar="SUBJECT TYPE [NAME] ENTITLEMENT [key=value]...", show_default=False),
    AFTER_REMOTE,
]


@command(app, "check", options=[ScriptOptions, EngineOptions], completes=["subject", "question"])
def check(
    run: Run,
    words: QuestionWords = None,
    batch: Annotated[
        str | None, typer.Option(metavar="FILE", help="Ask one question a line; - answers standard input as it comes.")
    ] = None,
    expect: Annotated[
        str | None, typer.Option(metavar="FILE", help="List the lines of a --batch output that no longer hold.")
    ] = None,
) -> Result:
    """Say whether a subject may do something.

    Prints allowed, denied or unknown, and exits 0, 1 or 3. With -q, prints nothing. A line of LXD's log is a
    whole question, here and in --batch. Where LXD does not show whether a bearer's token works, token=valid says
    that it does.

    \b
    Examples:
      lxauth check tls/ci instance app can_exec project=web
      lxauth check ana@example.com instance app start project=web
      lxauth check bearer/backup-bot instance db can_exec project=web token=valid
      lxauth check tls/ci -- lxc launch ubuntu:24.04 c2 --project web
    """
    options = run.options(ScriptOptions)
    has_question = bool(words or options.script is not None or options.var)
    if [has_question, batch is not None, expect is not None].count(True) > 1:
        raise UsageError("give a question, `--batch` or `--expect`, and only one of them")
    if batch is not None:
        from lxauth.cli.batches import answer_batch

        return answer_batch(run, batch)
    if expect is not None:
        from lxauth.cli.batches import check_expectations

        return check_expectations(run, expect)

    decision = run.inspector.check(words or [], script=options.script, variables=options.variables)
    view = None if run.common.quiet else decision_view(decision)
    # JSON and YAML hold the notes themselves, but the cause of an `unknown` must not be missed.
    prints_notes = not run.output.is_data or decision.verdict is Verdict.UNKNOWN
    return Result(view, decision.notes if prints_notes else (), code=exits.OF_VERDICT[decision.verdict])

"""The `why` command."""

from typing import Annotated

import typer

from lxauth import Verdict
from lxauth.cli import exits
from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.options import ScriptOptions
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.render.explanation import explanation_view
from lxauth.render.output import TREE_FORMATS
from lxauth.text.notes import NoteKind

app = typer.Typer()


@command(app, "why", options=[ScriptOptions, EngineOptions], formats=TREE_FORMATS, completes=["subject", "question"])
def why(
    run: Run,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SUBJECT] TYPE [NAME] ENTITLEMENT [key=value]...", show_default=False),
        AFTER_REMOTE,
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="Show every route, and the stored tuples.")] = False,
    policy: Annotated[bool, typer.Option("--policy", help="Show each fix as lines for a policy file.")] = False,
    activity: Annotated[
        str | None, typer.Option(metavar="FILE", help="A recording, to say when the access was lost.")
    ] = None,
) -> Result:
    """Explain a verdict, and name the safest fixes.

    Takes what check takes. After the subject you can also paste the lxc command that failed or an API request, or
    give a script. With no subject, it is about you. A quoted line of LXD's log is a whole question, about the caller
    that it names. Where LXD does not show whether a bearer's token works, token=valid says that it does.

    \b
    Examples:
      lxauth why oidc/ben@example.com instance app can_exec project=web
      lxauth why tls/starter instance app start
      lxauth why tls/ci -- lxc launch base c2 --network br0 --project web
      lxauth why tls/ci PUT /1.0/profiles/large?project=web
      lxauth why -- lxc restart app
    """
    options = run.options(ScriptOptions)
    explanation = run.inspector.why(words or [], script=options.script, variables=options.variables, activity=activity)
    decision = explanation.decision
    notes = []
    # JSON and YAML hold the notes themselves, but the cause of an `unknown` must not be missed.
    if not run.output.is_data or decision.verdict is Verdict.UNKNOWN:
        notes = [note for note in decision.notes if note.kind is not NoteKind.UNMET]
    return Result(explanation_view(explanation, details, policy), notes, code=exits.OF_VERDICT[decision.verdict])

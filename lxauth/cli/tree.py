"""The `tree` command."""

from typing import Annotated

import typer

from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.render.listings import tree_view
from lxauth.render.output import TREE_FORMATS

app = typer.Typer()


@command(app, "tree", options=[EngineOptions], formats=TREE_FORMATS, completes=["tree"])
def tree(
    run: Run,
    words: Annotated[
        list[str], typer.Argument(metavar="SUBJECT | TYPE [NAME] [ENTITLEMENT] [key=value]..."), AFTER_REMOTE
    ],
    skip_admins: Annotated[
        bool, typer.Option("--skip-admins", help="Leave the administrators out of an entity's tree.")
    ] = False,
) -> Result:
    """Draw what a subject holds, or what leads to an entitlement.

    \b
    Examples:
      lxauth tree oidc/dev@example.com
      lxauth tree instance app can_exec project=web -f mermaid
    """
    answer = run.inspector.tree(words, skip_admins)
    return Result(tree_view(answer), answer.notes, answer.gaps)

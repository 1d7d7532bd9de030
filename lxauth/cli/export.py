from typing import Annotated

import typer

from lxauth.app.policies import export_policy
from lxauth.cli.run import Run, command
from lxauth.errors import UsageError
from lxauth.policy.file import SCHEMA
from lxauth.render.formats import policy_text

app = typer.Typer()


@command(app, "export", formats=("yaml", "json"))
def export(
    run: Run,
    server: Annotated[str, typer.Argument(metavar="[REMOTE:]", show_default=False)] = "",
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the policy file's JSON Schema, for an editor.")
    ] = False,
) -> int:
    """Print the groups, members and mappings as a policy file.

    \b
    Example:
      lxauth export > access.yaml
    """
    if run.without_remote(server):
        raise UsageError(f"`{server}` is not a remote", f"write `{server}:` for one, or `> {server}` for a file")
    if schema:
        run.terminal.write([SCHEMA.read_text(encoding="utf-8")])
        return run.finish((), ())
    policy, gaps = export_policy(run.inspector.session)
    run.terminal.write([policy_text(policy, run.output.format, run.terminal.is_unicode)])
    return run.finish((), gaps)

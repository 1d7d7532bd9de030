from typing import Annotated

import typer

from lxauth.app.policies import enforce_plan, plan_policy
from lxauth.cli import exits
from lxauth.cli.run import Run, command
from lxauth.errors import UsageError
from lxauth.policy.file import Policy, load_policy
from lxauth.policy.plan import Plan
from lxauth.render.plan import plan_view

app = typer.Typer()
PolicyFile = Annotated[list[str], typer.Argument(metavar="[REMOTE:] FILE")]
Prune = Annotated[
    bool, typer.Option("--prune", help="Also remove the groups, grants, members and mappings that the file lacks.")
]
SkipMissing = Annotated[bool, typer.Option("--skip-missing", help="Warn of a name that does not exist, and go on.")]


@command(app, "plan")
def plan(
    run: Run,
    words: PolicyFile,
    prune: Prune = False,
    skip_missing: SkipMissing = False,
    no_new_access: Annotated[
        bool, typer.Option("--no-new-access", help="Exit 1 only if somebody gains something.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Plan as apply --force would.")] = False,
) -> int:
    """Show what applying a policy file would change.

    Exits 0 if nothing would change, 1 if something would, and 4 if a guard or an expect line would stop apply.

    \b
    Example:
      lxauth plan access.yaml --prune --snapshot production.json
    """
    policy = policy_named(run, words)
    planned = plan_policy(run.inspector.session, policy, prune, skip_missing)
    show_plan(run, planned)
    enforce_plan(planned, force)
    return exits.NO if (planned.gives_access if no_new_access else planned.preview.changes) else exits.OK


def policy_named(run: Run, words: list[str]) -> Policy:
    path = run.file_argument(words)
    if path is None:
        raise UsageError("the policy file is missing", "`lxauth export > access.yaml` makes one")
    return load_policy(path)


def show_plan(run: Run, planned: Plan) -> None:
    run.output.show(plan_view(planned))
    for warning in planned.warnings:
        run.terminal.warn(warning)
    run.terminal.notes(planned.preview.notes)

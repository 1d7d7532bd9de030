import typer

from lxauth.app.policies import apply_plan, enforce_plan, plan_policy
from lxauth.app.writing import progress_lines
from lxauth.cli import exits
from lxauth.cli.options import Writing
from lxauth.cli.plan import PolicyFile, Prune, SkipMissing, policy_named, show_plan
from lxauth.cli.run import Run, command
from lxauth.errors import ServerError, UsageError
from lxauth.state.changes import Change
from lxauth.text.spelling import counted

app = typer.Typer()


@command(app, "apply", options=[Writing])
def apply(run: Run, words: PolicyFile, prune: Prune = False, skip_missing: SkipMissing = False) -> int:
    """Bring the server to a policy file.

    It shows the plan and asks first; without a terminal it needs --yes. It only adds, unless --prune is given. If it
    is stopped, running it again finishes the job.

    \b
    Example:
      lxauth apply access.yaml --prune --yes
    """
    policy, options = policy_named(run, words), run.options(Writing)
    session, terminal = run.inspector.session, run.terminal
    if not options.dry_run and not session.source.is_live:
        raise UsageError("a snapshot or the demo cannot be changed", "use `lxauth plan`, or add `--dry-run`")
    planned = plan_policy(session, policy, prune, skip_missing)
    changes = planned.preview.changes
    show_plan(run, planned)
    enforce_plan(planned, options.force)
    if options.dry_run or not changes:
        return exits.OK
    if not options.yes:
        if not terminal.is_interactive or not terminal.confirm(f"Make {counted(len(changes), 'change')}?"):
            raise UsageError("not confirmed, so nothing was changed", "without a terminal, add `--yes`")
        session.invalidate()  # The question may have waited a long time.
        if plan_policy(session, policy, prune, skip_missing).preview[:2] != planned.preview[:2]:
            raise ServerError("the server has changed since the plan was made, so nothing was written", "run it again")
    done: list[Change] = []
    run.terminal.begin_progress(lambda: f"made {len(done):,} of {counted(len(changes), 'change')}")
    try:
        apply_plan(session, planned, options.force, done.extend)
    except KeyboardInterrupt:
        terminal.tell(["interrupted; run it again to finish", *progress_lines(changes, len(done))])
        raise
    terminal.notes([f"made {counted(len(changes), 'change')}"])
    return exits.OK

"""The `export`, `plan` and `apply` commands."""

from typing import Annotated

import typer

from lxauth import Plan, load_policy
from lxauth.cli import exits
from lxauth.cli.options import Previewing, Writing
from lxauth.cli.run import Result, Run, command
from lxauth.cli.writing import confirm
from lxauth.errors import UsageError
from lxauth.policy.contents import Policy
from lxauth.policy.file import SCHEMA
from lxauth.render.output import COMMENT_FORMATS
from lxauth.render.plan import plan_view, policy_text
from lxauth.render.preview import chosen_detail, csv_server_notes
from lxauth.render.risks import csv_risk_messages
from lxauth.state.changes import Change
from lxauth.state.progress import progress_lines
from lxauth.text.spelling import counted

app = typer.Typer()
_FILES = ["file"] * 20
PolicyFile = Annotated[list[str], typer.Argument(metavar="[REMOTE:] FILE...")]
Prune = Annotated[
    bool, typer.Option("--prune", help="Also remove the groups, grants, members and mappings that the file lacks.")
]
SkipMissing = Annotated[bool, typer.Option("--skip-missing", help="Warn of a name that does not exist, and go on.")]


@command(app, "export", formats=("yaml", "json"))
def export(
    run: Run,
    server: Annotated[str, typer.Argument(metavar="[REMOTE:]", show_default=False)] = "",
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the policy file's JSON Schema, for an editor.")
    ] = False,
) -> Result:
    """Print the groups, members and mappings as a policy file.

    It has a boundary with all who have a path to the server today. LXD stores no end dates, so the export has no
    `until`. Do not write it over a file that has any.

    \b
    Example:
      lxauth export > access.yaml
    """
    if run.without_remote(server):
        raise UsageError(f"`{server}` is not a remote", f"write `{server}:` for one, or `> {server}` for a file")
    if schema:
        return Result(SCHEMA.read_text(encoding="utf-8"))
    exported = run.inspector.export()
    text = policy_text(exported.policy, run.output.format, run.terminal.is_unicode)
    return Result(text, gaps=exported.gaps, warnings=exported.notes)


@command(app, "plan", options=[Previewing], formats=COMMENT_FORMATS, completes=_FILES)
def plan(
    run: Run,
    words: PolicyFile,
    prune: Prune = False,
    skip_missing: SkipMissing = False,
    no_new_access: Annotated[
        bool, typer.Option("--no-new-access", help="Exit 1 only if somebody gains something.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Plan as apply --force would.")] = False,
) -> Result:
    """Show what applying a policy file would change.

    Give several files, or a folder of them, to read them as one policy. With -f markdown, it writes a comment for a
    pull request.

    Exits 0 if nothing would change, 1 if something would or somebody is over a boundary, 3 if a boundary could not
    be checked, and 4 if a guard, a boundary, an expect line or --fail-on would stop apply.

    \b
    Examples:
      lxauth plan access.yaml --prune --snapshot production.json
      lxauth plan access.yaml --prune -f markdown
    """
    policy = _load_named_policy(run, words)
    planned = _show_and_enforce_plan(run, policy, prune, skip_missing, force, run.options(Previewing))
    if planned.over_already and not no_new_access:
        return Result(code=exits.NO)
    if planned.gaps:
        return Result(code=exits.INCOMPLETE)
    differs = planned.gives_access if no_new_access else planned.preview.changes
    return Result(code=exits.NO if differs else exits.OK)


@command(app, "apply", options=[Writing], completes=_FILES)
def apply(run: Run, words: PolicyFile, prune: Prune = False, skip_missing: SkipMissing = False) -> Result:
    """Bring the server to a policy file.

    It shows the plan and asks first; without a terminal it needs --yes. It only adds, unless --prune is given. If it
    is stopped, running it again finishes the job.

    \b
    Example:
      lxauth apply access.yaml --prune --yes
    """
    policy = _load_named_policy(run, words)
    options = run.options(Writing)
    admin = run.inspector.admin
    if not options.dry_run:
        admin.require_live("use `lxauth plan`, or add `--dry-run`")
    is_silent = run.common.quiet and options.yes and not options.dry_run and run.output.is_for_people
    planned = _show_and_enforce_plan(run, policy, prune, skip_missing, options.force, options, is_silent)
    if run.output.format != "csv":  # With CSV they are on stderr already.
        run.show(Result(warnings=[crossing.finding.summary for crossing in planned.over_already]))
    code = exits.INCOMPLETE if planned.gaps else exits.OK
    changes = planned.preview.changes
    if options.dry_run or not changes:
        return Result(code=code)
    total = counted(len(changes), "change")
    if not options.yes:
        confirm(run, planned.preview, f"Make {total}?")
    done: list[Change] = []
    run.terminal.begin_progress(lambda: f"made {len(done):,} of {total}")
    try:
        admin.apply(planned, options.force, done.extend)
    except KeyboardInterrupt:
        run.terminal.print_to_stderr(["interrupted; run it again to finish", *progress_lines(changes, len(done), True)])
        raise
    return Result(notes=[f"made {total}" if done else "nothing to do"], code=code)


def _load_named_policy(run: Run, words: list[str]) -> Policy:
    """Read the policy that the arguments `[REMOTE:] FILE...` name."""
    paths = words[1:] if run.file_argument(words[:1]) is None else words
    if not paths:
        raise UsageError("the policy file is missing", "`lxauth export > access.yaml` makes one")
    return load_policy(*paths)


def _show_and_enforce_plan(
    run: Run, policy: Policy, prune: bool, skip_missing: bool, force: bool, options: Previewing, is_silent: bool = False
) -> Plan:
    """Work out the policy's plan, print it, and return it. If a guard stops the plan, raise after printing."""
    detail = chosen_detail(options.details, options.summary)
    planned = run.inspector.admin.plan(policy, prune, skip_missing).failing_on(options.fail_on)
    findings = [*planned.preview.risks, *(crossing.finding for crossing in planned.over_already)]
    warnings = (*planned.warnings, *csv_risk_messages(run.output, findings))
    view = None if is_silent else plan_view(planned, detail, force)
    notes = [*csv_server_notes(run.output, planned.preview), *planned.preview.notes]
    run.show(Result(view, notes, planned.gaps, warnings=warnings))
    run.inspector.admin.enforce(planned, force)
    return planned

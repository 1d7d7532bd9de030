"""The `unused` command."""

import os
from pathlib import PurePath
from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.denials import refuse_file_as_subject
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.unused import logins_view, unused_view

app = typer.Typer()
_HOW_TO_RECORD = (
    "LXD keeps no record of use: leave `lxauth record activity.db` running, then add `--activity activity.db` here"
)
_LOGINS = "LXD knows only the logins of OIDC sessions that have not expired, from 6.6 on, and a login is not a use"


@command(app, "unused", completes=["subject"])
def unused(
    run: Run,
    words: Annotated[list[str] | None, typer.Argument(metavar="[REMOTE:][SUBJECT]", show_default=False)] = None,
    activity: Annotated[str | None, typer.Option(metavar="FILE", help="A recording of `lxauth record`.")] = None,
    days: Annotated[
        float, typer.Option(metavar="N", help="Check the last N days that were recorded; 0 means the whole recording.")
    ] = 90,
    policy: Annotated[
        bool, typer.Option("--policy", help="Print a new policy with these changes made, for plan --prune.")
    ] = False,
    update: Annotated[
        str | None, typer.Option(metavar="FILE", help="Make these changes in your own policy file, and keep the rest.")
    ] = None,
) -> Result:
    """List the identities that were not seen, and the grants that could go or shrink.

    It changes nothing on the server. Exits 1 if it lists any, and 3 if less than --days was recorded or the recording
    is stale. With no recording, it lists the last logins that LXD knows.

    \b
    Examples:
      lxauth unused --activity activity.db
      lxauth unused --activity activity.db --update access.yaml
    """
    arguments = run.words(words)
    if len(arguments) > 1:
        raise UsageError(f"too many words: `{arguments[1]}`", "give one subject, or none for everybody")
    subject = arguments[0] if arguments else None
    refuse_file_as_subject(subject or "", "`--activity`")
    if subject and PurePath(subject).suffix in (".yaml", ".yml") and os.path.isfile(subject):
        raise UsageError(f"`{subject}` is a file, but a subject is expected here", "put `--update` before your policy")
    if policy and update is not None:
        raise UsageError("`--policy` prints a new policy, and `--update` edits yours", "keep one")
    if policy and run.output.format == "csv":
        raise UsageError("a policy is YAML or JSON")
    if activity is None and not (run.common.demo or policy or update is not None):
        return Result(logins_view(run.inspector.activity.last_logins(subject)), [_LOGINS], [_HOW_TO_RECORD])

    advice = run.inspector.activity.unused(activity, subject, days, update)
    if policy:
        from lxauth.render.plan import policy_text

        exported = advice.policy
        format = "json" if run.output.format == "json" else "yaml"
        text = policy_text(exported.policy, format, run.terminal.is_unicode)
        return Result(text, advice.notes, (*advice.gaps, *exported.gaps))
    code = exits.NO if update is None and (advice.identities or advice.grants) else None
    return Result(unused_view(advice), advice.notes, advice.gaps, code)

"""The `oidc-session` commands."""

from typing import Annotated

import typer

from lxauth.cli.admin.shared import list_result, show_result, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.cli.writing import write
from lxauth.render.auth_lists import SESSION_COLUMNS
from lxauth.render.lxc_style import SHOW_FORMATS

app = typer.Typer()
sessions = subcommands(app, "Manage OIDC sessions.", "oidc-session")
SessionId = Annotated[str, typer.Argument(metavar="[REMOTE:]UUID"), AFTER_REMOTE]


@command(sessions, "list", "ls", completes=["email"])
def list_sessions(
    run: Run, email: Annotated[str, typer.Argument(metavar="[REMOTE:][EMAIL]"), AFTER_REMOTE] = ""
) -> Result:
    """List the sessions of everybody, or of one person.

    Example: lxauth oidc-session list ana@example.com
    """
    return list_result(run, run.inspector.directory.oidc_sessions(email), SESSION_COLUMNS, "identity")


@command(sessions, "show", formats=SHOW_FORMATS)
def show(run: Run, session: SessionId) -> Result:
    """Show a session.

    Example: lxauth oidc-session show 019a2aa9-b185-786d-8467-1dbda9a67f87
    """
    return show_result(run, run.inspector.directory.oidc_session(session))


@command(sessions, "delete", "rm", options=[Writing])
def delete(run: Run, session: SessionId) -> Result:
    """End a session.

    Example: lxauth oidc-session delete 019a2aa9-b185-786d-8467-1dbda9a67f87
    """
    success = f'Deleted OIDC session "{session}"'
    return write(run, run.inspector.admin.end_session(session), success, ask="End this session?")

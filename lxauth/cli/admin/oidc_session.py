from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.admin.parts import admin, directory, listed, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import Run, command
from lxauth.cli.writing import finish
from lxauth.render.auth_lists import SESSIONS
from lxauth.render.lxc_style import SHOW_FORMATS, show_list, show_record

app = typer.Typer()
sessions = subcommands(app, "Manage OIDC sessions.", "oidc-session")
SessionId = Annotated[str, typer.Argument(metavar="[REMOTE:]UUID")]


@command(sessions, "list", "ls")
def list_sessions(run: Run, email: Annotated[str, typer.Argument(metavar="[REMOTE:][EMAIL]")] = "") -> int:
    """List the sessions of everybody, or of one person.

    Example: lxauth oidc-session list ana@example.com
    """
    person = run.without_remote(email)
    show_list(run.output, directory(run).sessions(person), SESSIONS)
    return listed(run, ["identity"])


@command(sessions, "show", formats=SHOW_FORMATS)
def show(run: Run, session: SessionId) -> int:
    """Show a session.

    Example: lxauth oidc-session show 019a2aa9-b185-786d-8467-1dbda9a67f87
    """
    id = run.without_remote(session)
    show_record(run.output, directory(run).oidc_session(id))
    return exits.OK


@command(sessions, "delete", "rm", options=[Writing])
def delete(run: Run, session: SessionId) -> int:
    """End a session.

    Example: lxauth oidc-session delete 019a2aa9-b185-786d-8467-1dbda9a67f87
    """
    id = run.without_remote(session)
    return finish(run, admin(run).end_session(id), f'Deleted OIDC session "{id}"', ask="End this session?")

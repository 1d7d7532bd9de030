"""The `identity` commands, except those that hand out credentials."""

from typing import Annotated

import typer

from lxauth.cli.admin import credentials
from lxauth.cli.admin.editing import edit
from lxauth.cli.admin.shared import (
    Columns,
    IdentityName,
    OnlyRemote,
    OtherGroup,
    directory_of,
    list_result,
    show_result,
    subcommands,
)
from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run, command
from lxauth.cli.writing import write
from lxauth.render.auth_lists import IDENTITY_COLUMNS
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns

app = typer.Typer()
identities = subcommands(app, "Manage identities.", "identity", "user")
memberships = subcommands(identities, "Add an identity to groups, and remove it.", "group")
identities.add_typer(credentials.app)
_EFFECTIVE_COLUMNS = "exl"
Effective = Annotated[
    bool, typer.Option("--effective", help="Add expiry dates, last logins and the groups that IdP groups give.")
]


@command(identities, "list", "ls")
def list_identities(
    run: Run, server: OnlyRemote = "", columns: Columns = "atnig", effective: Effective = False
) -> Result:
    """List the identities and trust-store certificates.

    Columns: a method, t type, n name, i identifier, g groups, e effective groups, x expiry date, l last login.

    Example: lxauth identity list -c nex
    """
    if effective:
        columns += "".join(letter for letter in _EFFECTIVE_COLUMNS if letter not in columns)
    chosen = chosen_columns(IDENTITY_COLUMNS, columns)
    records = directory_of(run, server).identities(any(letter in columns for letter in _EFFECTIVE_COLUMNS))
    return list_result(run, records, chosen, "identity", "group")


@command(identities, "show", formats=SHOW_FORMATS, completes=["identity"])
def show(run: Run, identity: IdentityName, effective: Effective = False) -> Result:
    """Show an identity.

    Example: lxauth identity show oidc/ben@example.com --effective
    """
    return show_result(run, run.inspector.directory.identity(identity, effective), "group")


@command(identities, "info", formats=SHOW_FORMATS)
def info(run: Run, server: OnlyRemote = "") -> Result:
    """Show who you are to the server, with your effective groups and permissions.

    Example: lxauth identity info
    """
    return show_result(run, directory_of(run, server).caller())


@command(identities, "edit", options=[Writing], completes=["identity"])
def edit_identity(run: Run, identity: IdentityName) -> Result:
    """Edit an identity as YAML, in an editor or from standard input.

    Example: lxauth identity edit tls/ci < ci.yaml
    """
    advice = "Only the groups and the certificate can be changed."
    return edit(run, "identity", identity, run.inspector.directory.identity, advice)


@command(identities, "delete", "rm", options=[Writing], completes=["identity"])
def delete(run: Run, identity: IdentityName) -> Result:
    """Delete an identity and end its sessions.

    Warns when an IdP mapping will let the person back in.

    Example: lxauth identity delete oidc/ana@example.com --dry-run
    """
    return write(run, run.inspector.admin.delete_identity(identity), ask=f"Delete identity {identity}?")


@command(memberships, "add", options=[Writing], completes=["identity", "group"])
def add(run: Run, identity: IdentityName, group: OtherGroup) -> Result:
    """Add an identity to a group.

    Example: lxauth identity group add tls/ci auditors
    """
    return write(run, run.inspector.admin.set_membership(identity, group))


@command(memberships, "remove", options=[Writing], completes=["identity", "group"])
def remove(run: Run, identity: IdentityName, group: OtherGroup) -> Result:
    """Remove an identity from a group.

    Example: lxauth identity group remove tls/ci deploy
    """
    return write(run, run.inspector.admin.set_membership(identity, group, member=False))

from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.admin import credentials
from lxauth.cli.admin.editing import edit
from lxauth.cli.admin.parts import Columns, IdentityName, OnlyRemote, OtherGroup, admin, directory, listed, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import Run, command
from lxauth.cli.writing import finish
from lxauth.render.auth_lists import IDENTITIES
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns, show_list, show_record

app = typer.Typer()
identities = subcommands(app, "Manage identities.", "identity", "user")
memberships = subcommands(identities, "Add an identity to groups, and remove it.", "group")
identities.add_typer(credentials.app)
Effective = Annotated[bool, typer.Option("--effective", help="Add expiry dates, and the groups that IdP groups give.")]


@command(identities, "list", "ls")
def list_identities(run: Run, where: OnlyRemote = "", columns: Columns = "atnig", effective: Effective = False) -> int:
    """List the identities and trust-store certificates.

    Columns: a method, t type, n name, i identifier, g groups, e effective groups, x expiry date.

    Example: lxauth identity list -c nex
    """
    more = "".join(letter for letter in "ex" if effective and letter not in columns)
    chosen = chosen_columns(IDENTITIES, columns + more)
    show_list(run.output, directory(run, where).identities(effective or bool({"e", "x"} & set(columns))), chosen)
    return listed(run, ["identity", "group"])


@command(identities, "show", formats=SHOW_FORMATS)
def show(run: Run, identity: IdentityName, effective: Effective = False) -> int:
    """Show an identity.

    Example: lxauth identity show oidc/ben@example.com --effective
    """
    name = run.without_remote(identity)
    show_record(run.output, directory(run).identity(name, effective))
    return listed(run, ["group"])


@command(identities, "info", formats=SHOW_FORMATS)
def info(run: Run, where: OnlyRemote = "") -> int:
    """Show who you are to the server, with your effective groups and permissions.

    Example: lxauth identity info
    """
    show_record(run.output, directory(run, where).caller())
    return exits.OK


@command(identities, "edit", options=[Writing])
def edit_identity(run: Run, identity: IdentityName) -> int:
    """Edit an identity as YAML, in an editor or from standard input.

    Example: lxauth identity edit tls/ci < ci.yaml
    """
    name = run.without_remote(identity)
    return edit(run, "identity", name, directory(run).identity, "Only the groups and the certificate can be changed.")


@command(identities, "delete", "rm", options=[Writing])
def delete(run: Run, identity: IdentityName) -> int:
    """Delete an identity and end its sessions.

    Warns when an IdP mapping will let the person back in.

    Example: lxauth identity delete oidc/ana@example.com --dry-run
    """
    name = run.without_remote(identity)
    return finish(run, admin(run).delete_identity(name), ask=f"Delete identity {name}?")


@command(memberships, "add", options=[Writing])
def add(run: Run, identity: IdentityName, group: OtherGroup) -> int:
    """Add an identity to a group.

    Example: lxauth identity group add tls/ci auditors
    """
    name = run.without_remote(identity)
    return finish(run, admin(run).set_membership(name, group))


@command(memberships, "remove", options=[Writing])
def remove(run: Run, identity: IdentityName, group: OtherGroup) -> int:
    """Remove an identity from a group.

    Example: lxauth identity group remove tls/ci deploy
    """
    name = run.without_remote(identity)
    return finish(run, admin(run).set_membership(name, group, member=False))

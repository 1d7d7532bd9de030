"""The `identity-provider-group` commands."""

from typing import Annotated

import typer

from lxauth.cli.admin.editing import edit
from lxauth.cli.admin.shared import (
    Columns,
    NewName,
    OnlyRemote,
    OtherGroup,
    directory_of,
    list_result,
    show_result,
    subcommands,
)
from lxauth.cli.options import Writing
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.cli.writing import write
from lxauth.render.auth_lists import IDP_GROUP_COLUMNS
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns

app = typer.Typer()
idp_groups = subcommands(app, "Manage identity provider groups.", "identity-provider-group", "idp-group")
mappings = subcommands(idp_groups, "Map an IdP group to groups.", "group")
IdpName = Annotated[str, typer.Argument(metavar="[REMOTE:]IDP_GROUP"), AFTER_REMOTE]
_PREFIX = "idp-group/"


@command(idp_groups, "create", options=[Writing])
def create(run: Run, idp_group: IdpName) -> Result:
    """Create an IdP group, named as the provider names it.

    Example: lxauth idp-group create sales
    """
    success = f"Identity provider group {idp_group.removeprefix(_PREFIX)} created"
    return write(run, run.inspector.admin.create_idp_group(idp_group), success)


@command(idp_groups, "delete", "rm", options=[Writing], completes=["idp-group"])
def delete(run: Run, idp_group: IdpName) -> Result:
    """Delete an IdP group and its mappings.

    Example: lxauth idp-group delete engineering --dry-run
    """
    success = f"Identity provider group {idp_group.removeprefix(_PREFIX)} deleted"
    return write(run, run.inspector.admin.delete_idp_group(idp_group), success, ask=f"Delete IdP group {idp_group}?")


@command(idp_groups, "edit", options=[Writing], completes=["idp-group"])
def edit_idp_group(run: Run, idp_group: IdpName) -> Result:
    """Edit an IdP group as YAML, in an editor or from standard input.

    Example: lxauth idp-group edit it < it.yaml
    """
    return edit(run, "idp-group", idp_group, run.inspector.directory.idp_group, "Only the groups can be changed.")


@command(idp_groups, "show", formats=SHOW_FORMATS, completes=["idp-group"])
def show(run: Run, idp_group: IdpName) -> Result:
    """Show the groups that an IdP group maps to.

    Example: lxauth idp-group show engineering
    """
    return show_result(run, run.inspector.directory.idp_group(idp_group), "group")


@command(idp_groups, "list", "ls")
def list_idp_groups(run: Run, server: OnlyRemote = "", columns: Columns = "ng") -> Result:
    """List the IdP groups.

    Columns: n name, g groups. Example: lxauth idp-group list
    """
    chosen = chosen_columns(IDP_GROUP_COLUMNS, columns)
    return list_result(run, directory_of(run, server).idp_groups(), chosen, "idp-group", "group")


@command(idp_groups, "rename", "mv", options=[Writing], completes=["idp-group"])
def rename(run: Run, idp_group: IdpName, new_name: NewName) -> Result:
    """Rename an IdP group.

    Example: lxauth idp-group rename it operations --dry-run
    """
    success = f"Group {idp_group.removeprefix(_PREFIX)} renamed to {new_name.removeprefix(_PREFIX)}"
    return write(run, run.inspector.admin.rename_idp_group(idp_group, new_name), success)


@command(mappings, "add", options=[Writing], completes=["idp-group", "group"])
def add(run: Run, idp_group: IdpName, group: OtherGroup) -> Result:
    """Put the people of an IdP group in a group.

    Example: lxauth idp-group group add engineering students
    """
    return write(run, run.inspector.admin.set_mapping(idp_group, group))


@command(mappings, "remove", options=[Writing], completes=["idp-group", "group"])
def remove(run: Run, idp_group: IdpName, group: OtherGroup) -> Result:
    """Remove a mapping.

    Example: lxauth idp-group group remove engineering shared-net
    """
    return write(run, run.inspector.admin.set_mapping(idp_group, group, mapped=False))

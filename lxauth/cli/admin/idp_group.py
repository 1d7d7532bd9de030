from typing import Annotated

import typer

from lxauth.cli.admin.editing import edit
from lxauth.cli.admin.parts import Columns, NewName, OnlyRemote, OtherGroup, admin, directory, listed, subcommands
from lxauth.cli.options import Writing
from lxauth.cli.run import Run, command
from lxauth.cli.writing import finish
from lxauth.render.auth_lists import IDP_GROUPS
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns, show_list, show_record

app = typer.Typer()
idp_groups = subcommands(app, "Manage identity provider groups.", "identity-provider-group", "idp-group")
mappings = subcommands(idp_groups, "Map an IdP group to groups.", "group")
IdpName = Annotated[str, typer.Argument(metavar="[REMOTE:]IDP_GROUP")]
_PREFIX = "idp-group/"


@command(idp_groups, "create", options=[Writing])
def create(run: Run, idp_group: IdpName) -> int:
    """Create an IdP group, named as the provider names it.

    Example: lxauth idp-group create sales
    """
    name = run.without_remote(idp_group)
    return finish(
        run, admin(run).create_idp_group(name), f"Identity provider group {name.removeprefix(_PREFIX)} created"
    )


@command(idp_groups, "delete", "rm", options=[Writing])
def delete(run: Run, idp_group: IdpName) -> int:
    """Delete an IdP group and its mappings.

    Example: lxauth idp-group delete engineering --dry-run
    """
    name = run.without_remote(idp_group)
    said = f"Identity provider group {name.removeprefix(_PREFIX)} deleted"
    return finish(run, admin(run).delete_idp_group(name), said, ask=f"Delete IdP group {name}?")


@command(idp_groups, "edit", options=[Writing])
def edit_idp_group(run: Run, idp_group: IdpName) -> int:
    """Edit an IdP group as YAML, in an editor or from standard input.

    Example: lxauth idp-group edit it < it.yaml
    """
    name = run.without_remote(idp_group)
    return edit(run, "identity_provider_group", name, directory(run).idp_group, "Only the groups can be changed.")


@command(idp_groups, "show", formats=SHOW_FORMATS)
def show(run: Run, idp_group: IdpName) -> int:
    """Show the groups that an IdP group maps to.

    Example: lxauth idp-group show engineering
    """
    name = run.without_remote(idp_group)
    show_record(run.output, directory(run).idp_group(name))
    return listed(run, ["group"])


@command(idp_groups, "list", "ls")
def list_idp_groups(run: Run, where: OnlyRemote = "", columns: Columns = "ng") -> int:
    """List the IdP groups.

    Columns: n name, g groups. Example: lxauth idp-group list
    """
    chosen = chosen_columns(IDP_GROUPS, columns)
    show_list(run.output, directory(run, where).idp_groups(), chosen)
    return listed(run, ["identity_provider_group", "group"])


@command(idp_groups, "rename", "mv", options=[Writing])
def rename(run: Run, idp_group: IdpName, new_name: NewName) -> int:
    """Rename an IdP group.

    Example: lxauth idp-group rename it operations --dry-run
    """
    name = run.without_remote(idp_group)
    said = f"Group {name.removeprefix(_PREFIX)} renamed to {new_name.removeprefix(_PREFIX)}"
    return finish(run, admin(run).rename_idp_group(name, new_name), said)


@command(mappings, "add", options=[Writing])
def add(run: Run, idp_group: IdpName, group: OtherGroup) -> int:
    """Put the people of an IdP group in a group.

    Example: lxauth idp-group group add engineering students
    """
    name = run.without_remote(idp_group)
    return finish(run, admin(run).set_mapping(name, group))


@command(mappings, "remove", options=[Writing])
def remove(run: Run, idp_group: IdpName, group: OtherGroup) -> int:
    """Remove a mapping.

    Example: lxauth idp-group group remove engineering shared-net
    """
    name = run.without_remote(idp_group)
    return finish(run, admin(run).set_mapping(name, group, mapped=False))

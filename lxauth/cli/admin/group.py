"""The `group` commands."""

from typing import Annotated

import typer

from lxauth import Preview
from lxauth.cli.admin.editing import edit
from lxauth.cli.admin.shared import (
    Columns,
    GrantWords,
    GroupName,
    NewName,
    OnlyRemote,
    directory_of,
    list_result,
    show_result,
    subcommands,
)
from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run, command
from lxauth.cli.writing import write
from lxauth.render.auth_lists import GROUP_COLUMNS
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns

app = typer.Typer()
groups = subcommands(app, "Manage groups.", "group")
permissions = subcommands(groups, "Add and remove a group's permissions.", "permission", "perm")


@command(groups, "create", options=[Writing])
def create(
    run: Run,
    group: GroupName,
    description: Annotated[str, typer.Option("--description", "-d", metavar="TEXT", help="What it is for.")] = "",
) -> Result:
    """Create a group.

    Example: lxauth group create testers -d "Release testers"
    """
    success = f"Group {group.removeprefix('group/')} created"
    return write(run, run.inspector.admin.create_group(group, description), success)


@command(groups, "delete", "rm", options=[Writing], completes=["group"])
def delete(run: Run, group: GroupName) -> Result:
    """Delete a group, with its grants, memberships and mappings.

    Example: lxauth group delete students --dry-run
    """
    name = group.removeprefix("group/")
    return write(run, run.inspector.admin.delete_group(name), f"Group {name} deleted", ask=f"Delete group {name}?")


@command(groups, "edit", options=[Writing], completes=["group"])
def edit_group(run: Run, group: GroupName) -> Result:
    """Edit a group as YAML, in an editor or from standard input.

    Example: lxauth group edit dbas < dbas.yaml
    """
    advice = "Everything but the name can be changed, members too."
    return edit(run, "group", group, run.inspector.directory.group, advice)


@command(groups, "show", formats=SHOW_FORMATS, completes=["group"])
def show(run: Run, group: GroupName) -> Result:
    """Show a group's permissions, members and mappings.

    Example: lxauth group show dbas
    """
    return show_result(run, run.inspector.directory.group(group), "identity", "idp-group")


@command(groups, "list", "ls")
def list_groups(run: Run, server: OnlyRemote = "", columns: Columns = "nd") -> Result:
    """List the groups.

    Columns: n name, d description. Example: lxauth group list -c n -f csv
    """
    chosen = chosen_columns(GROUP_COLUMNS, columns)
    records = directory_of(run, server).groups()
    if run.output.format == "json":  # As `lxc` prints a group with no grants.
        records = [record | {"permissions": record["permissions"] or None} for record in records]
    return list_result(run, records, chosen, "group", "identity", "idp-group")


@command(groups, "rename", "mv", options=[Writing], completes=["group"])
def rename(run: Run, group: GroupName, new_name: NewName) -> Result:
    """Rename a group. Its grants and members follow.

    Example: lxauth group rename dbas databases
    """
    old = group.removeprefix("group/")
    new = new_name.removeprefix("group/")
    return write(run, run.inspector.admin.rename_group(old, new), f"Group {old} renamed to {new}")


@command(permissions, "add", options=[Writing], completes=["group", "grant"])
def add(run: Run, group: GroupName, words: GrantWords) -> Result:
    """Add exactly this permission. `lxauth grant` also adds the project's view.

    Example: lxauth group permission add dbas instance app can_exec project=web
    """
    return _write_permission(run, run.inspector.admin.grant(group, words, with_views=False), words)


@command(permissions, "remove", "rm", options=[Writing], completes=["group", "grant"])
def remove(run: Run, group: GroupName, words: GrantWords) -> Result:
    """Remove a permission, as `lxauth revoke` does.

    Example: lxauth group permission remove dbas instance db user project=web
    """
    return _write_permission(run, run.inspector.admin.revoke(group, words), words)


def _write_permission(run: Run, preview: Preview, words: list[str]) -> Result:
    """Carry out a change of permissions, with a warning for each thing that lxauth assumed and `lxc` would refuse.

    A script that was written for `lxc` counts on those refusals, so even `-q` does not hide the warnings.
    """
    for assumption in run.inspector.directory.assumptions(words):
        run.terminal.warn(assumption)
    return write(run, preview)

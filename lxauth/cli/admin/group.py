from typing import Annotated

import typer

from lxauth.cli.admin.editing import edit
from lxauth.cli.admin.parts import (
    Columns,
    GrantWords,
    GroupName,
    NewName,
    OnlyRemote,
    admin,
    directory,
    listed,
    subcommands,
)
from lxauth.cli.options import Writing
from lxauth.cli.run import Run, command
from lxauth.cli.writing import finish
from lxauth.render.auth_lists import GROUPS
from lxauth.render.lxc_style import SHOW_FORMATS, chosen_columns, show_list, show_record

app = typer.Typer()
groups = subcommands(app, "Manage groups.", "group")
permissions = subcommands(groups, "Add and remove a group's permissions.", "permission", "perm")
_SHOWN = ("group", "identity", "identity_provider_group")


@command(groups, "create", options=[Writing])
def create(
    run: Run,
    group: GroupName,
    description: Annotated[str, typer.Option("--description", "-d", metavar="TEXT", help="What it is for.")] = "",
) -> int:
    """Create a group.

    Example: lxauth group create testers -d "Release testers"
    """
    name = run.without_remote(group)
    return finish(run, admin(run).create_group(name, description), f"Group {name.removeprefix('group/')} created")


@command(groups, "delete", "rm", options=[Writing])
def delete(run: Run, group: GroupName) -> int:
    """Delete a group, with its grants, memberships and mappings.

    Example: lxauth group delete students --dry-run
    """
    name = run.without_remote(group).removeprefix("group/")
    return finish(run, admin(run).delete_group(name), f"Group {name} deleted", ask=f"Delete group {name}?")


@command(groups, "edit", options=[Writing])
def edit_group(run: Run, group: GroupName) -> int:
    """Edit a group as YAML, in an editor or from standard input.

    Example: lxauth group edit dbas < dbas.yaml
    """
    name = run.without_remote(group)
    return edit(run, "group", name, directory(run).group, "Everything but the name can be changed, members too.")


@command(groups, "show", formats=SHOW_FORMATS)
def show(run: Run, group: GroupName) -> int:
    """Show a group's permissions, members and mappings.

    Example: lxauth group show dbas
    """
    name = run.without_remote(group)
    show_record(run.output, directory(run).group(name))
    return listed(run, _SHOWN[1:])


@command(groups, "list", "ls")
def list_groups(run: Run, where: OnlyRemote = "", columns: Columns = "nd") -> int:
    """List the groups.

    Columns: n name, d description. Example: lxauth group list -c n -f csv
    """
    chosen = chosen_columns(GROUPS, columns)
    show_list(run.output, directory(run, where).groups(), chosen)
    return listed(run, _SHOWN)


@command(groups, "rename", "mv", options=[Writing])
def rename(run: Run, group: GroupName, new_name: NewName) -> int:
    """Rename a group. Its grants and members follow.

    Example: lxauth group rename dbas databases
    """
    old, new = run.without_remote(group).removeprefix("group/"), new_name.removeprefix("group/")
    return finish(run, admin(run).rename_group(old, new), f"Group {old} renamed to {new}")


@command(permissions, "add", options=[Writing])
def add(run: Run, group: GroupName, words: GrantWords) -> int:
    """Add exactly this permission. `lxauth grant` also adds the project's view.

    Example: lxauth group permission add dbas instance app can_exec project=web
    """
    name = run.without_remote(group)
    return finish(run, admin(run).grant(name, words, with_views=False))


@command(permissions, "remove", "rm", options=[Writing])
def remove(run: Run, group: GroupName, words: GrantWords) -> int:
    """Remove a permission, as `lxauth revoke` does.

    Example: lxauth group permission remove dbas instance db user project=web
    """
    name = run.without_remote(group)
    return finish(run, admin(run).revoke(name, words))

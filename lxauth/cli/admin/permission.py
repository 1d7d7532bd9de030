"""The `permission list` command."""

from typing import Annotated

import typer

from lxauth.cli.admin.shared import Columns, list_result, subcommands
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.auth_lists import PERMISSION_COLUMNS, permissions_by_entity
from lxauth.render.lxc_style import chosen_columns
from lxauth.state.types import GRANTABLE

app = typer.Typer()
permissions = subcommands(app, "List what can be granted, and to whom it is.", "permission", "perm")
_FILTERS = ("entity_type", "project", "group")


@command(permissions, "list", completes=["filters"])
def list_permissions(
    run: Run,
    words: Annotated[
        list[str] | None, typer.Argument(metavar="[REMOTE:] [project=NAME] [entity_type=TYPE] [group=NAME]")
    ] = None,
    max_entitlements: Annotated[
        int, typer.Option(metavar="N", help="How many entitlements that no group holds to show; 0 shows all.")
    ] = 3,
    columns: Columns = "tue",
) -> Result:
    """List each entity's entitlements, with the groups that were granted them.

    Columns: t entity type, u URL, e entitlements.

    \b
    Examples:
      lxauth permission list project=web entity_type=instance
      lxauth permission list group=dbas
    """
    # A filter's value may have a colon, which is then no remote.
    arguments = words if words and "=" in words[0] else run.words(words)
    filters = {}
    for word in arguments:
        key, equals, value = word.partition("=")
        if not equals or key not in _FILTERS:
            raise UsageError(f"`{word}` is not a filter", "give `entity_type=TYPE`, `project=NAME` or `group=NAME`")
        filters[key] = value
    chosen = chosen_columns(PERMISSION_COLUMNS, columns)
    rows = run.inspector.directory.permissions(*(filters.get(key) or None for key in _FILTERS))
    records = rows if run.output.is_data else permissions_by_entity(rows, max_entitlements, run.output.format == "csv")
    return list_result(run, records, chosen, *sorted(GRANTABLE))

"""`--help`, with commands and options in groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from typer.core import TyperCommand, TyperGroup

OWN = "Options"
PREVIEW = "Preview and write"
SERVER = "Server"
OUTPUT = "Output"
OPENFGA = "OpenFGA"
_PANELS = (OWN, PREVIEW, SERVER, OUTPUT, OPENFGA)


class HelpfulCommand(TyperCommand):
    """A command whose help shows its arguments in the usage line, and its options under headings."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return the words of the usage line, with each argument spelt as it is typed."""
        arguments = (parameter for parameter in self.params if parameter.param_type_name == "argument")
        return ["[OPTIONS]", *(argument.metavar or str(argument.name).upper() for argument in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the help of each option under the heading that the option names."""
        panels: dict[str, list[tuple[str, str]]] = {panel: [] for panel in _PANELS}
        options = (parameter for parameter in self.get_params(ctx) if parameter.param_type_name == "option")
        for option in options:
            row = option.get_help_record(ctx)
            if not row:
                continue
            if "--help" in option.opts:
                panels[OUTPUT].append(row)
            else:
                panels[getattr(option, "rich_help_panel", None) or OWN].append(row)
        _write_sections(formatter, panels)


def root_command_class(sections: Mapping[str, Sequence[str]]) -> type[TyperGroup]:
    """Return a class for the root command, whose help lists the named commands under each heading."""

    class Root(TyperGroup):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            """Write each visible command's summary under its heading."""
            summaries = {
                name: command.get_short_help_str(200) for name, command in self.commands.items() if not command.hidden
            }
            rows = {}
            for heading, names in sections.items():
                rows[heading] = [(name, summaries[name]) for name in names if name in summaries]
            _write_sections(formatter, rows)

    return Root


def _write_sections(formatter: Any, sections: Mapping[str, list[tuple[str, str]]]) -> None:
    """Write each heading that has rows, with its rows in two columns."""
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)

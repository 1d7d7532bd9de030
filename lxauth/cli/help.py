"""`--help`, with commands and options in groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from typer.core import TyperCommand, TyperGroup

OWN, PREVIEW, SERVER, OUTPUT, OPENFGA = "Options", "Preview and write", "Server", "Output", "OpenFGA"
_PANELS = (OWN, PREVIEW, SERVER, OUTPUT, OPENFGA)


class HelpfulCommand(TyperCommand):
    """Its usage line has the arguments as they are typed, and so they need no section."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (one for one in self.params if one.param_type_name == "argument")
        return ["[OPTIONS]", *(one.metavar or str(one.name).upper() for one in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {panel: [] for panel in _PANELS}
        for option in (one for one in self.get_params(ctx) if one.param_type_name == "option"):
            if record := option.get_help_record(ctx):
                panel = OUTPUT if "--help" in option.opts else getattr(option, "rich_help_panel", None) or OWN
                panels[panel].append(record)
        _write(formatter, panels)


def sectioned(sections: Mapping[str, Sequence[str]]) -> type[TyperGroup]:
    """The root command, with the names of its commands under each title."""

    class Root(TyperGroup):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            rows = {name: (name, one.get_short_help_str(200)) for name, one in self.commands.items() if not one.hidden}
            _write(formatter, {title: [rows[x] for x in names if x in rows] for title, names in sections.items()})

    return Root


def _write(formatter: Any, sections: Mapping[str, list[tuple[str, str]]]) -> None:
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)

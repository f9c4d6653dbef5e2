"""How a command's `--help` is laid out."""

import inspect
import re
from typing import Any

from typer.core import TyperCommand

_EXAMPLE = re.compile(r"`(jaxaad [^`]*)`")


class Command(TyperCommand):
    """Typer groups options only in Rich's boxes, which are slow to import and leave little room for sentences."""

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        """A paragraph that is one command in backticks stays on one line, so that it can be copied."""
        for paragraph in inspect.cleandoc(self.help or "").split("\n\n"):
            formatter.write_paragraph()
            if example := _EXAMPLE.fullmatch(paragraph):
                formatter.write(f"    {' '.join(example[1].split())}\n")
            else:
                with formatter.indentation():
                    formatter.write_text(paragraph)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=22)

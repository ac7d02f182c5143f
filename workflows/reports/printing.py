"""Lines and tables on the terminal."""

from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.table import Table

from xcforge.workflows.execution import console

ROWS_SHOWN = 20
_WIDTH_IN_A_FILE = 200


def say(*lines: str | None) -> None:
    """Print each line, except those that are None or empty."""
    for line in lines:
        if line:
            console().print(line)


def warn(warnings: Iterable[str], longest: int = 400) -> None:
    """Print each warning, cut to a length."""
    for text in warnings:
        say(f"Warning: {text}" if len(text) < longest else f"Warning: {text[:longest]} ...")


def print_table(
    heads: Sequence[str], rows: Iterable[Sequence[object]], text: Collection[str] = (), marked: int | None = None
) -> None:
    """Print a table. The columns whose heads are in `text` are flush left, and the row `marked` stands out."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for head in heads:
        table.add_column(head, justify="left" if head in text else "right", overflow="fold")
    for index, row in enumerate(rows):
        table.add_row(*map(_cell, row), style="bold green" if index == marked else None)
    output = console()
    if not output.is_terminal:
        output.width = _WIDTH_IN_A_FILE
    output.print(table)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.4f}"
    return f"{value:,}" if isinstance(value, int) else str(value)

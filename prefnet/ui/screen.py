"""Everything the terminal shows. Users' text is never read as markup or control codes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from solvers import display
from solvers.errors import plain

if TYPE_CHECKING:
    from prefnet.study.result import Result
    from solvers.dialogue.question import Question

_MOST_VARIABLES = 60


class Screen:
    def __init__(self, *, stderr: bool = False) -> None:
        self.console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
        if not self.console.is_terminal:
            self.console.width = 200

    def say(self, text: str = "", style: str = "") -> None:
        self.console.print(Text(plain(text), style), soft_wrap=not self.console.is_terminal)

    def ask(self, prompt: str) -> str:
        line = self.console.input(Text(plain(prompt), "bold"))
        if not self.console.is_terminal:
            self.say()
        return line.strip().lstrip("\ufeff")

    @contextlib.contextmanager
    def busy(self, text: str) -> Iterator[None]:
        columns = (SpinnerColumn(), TextColumn(text), TimeElapsedColumn())
        is_off = not self.console.is_terminal
        with Progress(*columns, console=self.console, transient=True, disable=is_off) as progress:
            progress.add_task("")
            yield

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], dim_from: int | None = None
    ) -> None:
        """Print a table, turned on its side if only that fits the terminal."""
        columns = [column for column in zip(header, *rows, strict=True) if any(column)]
        upright = [list(row) for row in zip(*columns, strict=True)]

        def width(grid: Sequence[Sequence[str]]) -> int:
            longest = (
                max(len(w) for cell in c for w in cell.split() or [""])
                for c in zip(*grid, strict=True)
            )
            return sum(length + 3 for length in longest)

        is_turned = self.console.width < width(upright) > width(columns)
        headings, *body = columns if is_turned else upright
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for place, heading in enumerate(headings):
            is_text = place == 0 or (not heading and not is_turned)
            table.add_column(
                Text(plain(heading)), justify="left" if is_text else "right", overflow="fold"
            )
        for place, row in enumerate(body):
            is_dim = dim_from is not None and place >= dim_from and not is_turned
            table.add_row(*(Text(plain(cell)) for cell in row), style="italic" if is_dim else "")
        self.console.print(table)

    def summary(self, summary: display.Summary) -> None:
        self.say(summary.title, "bold")
        self.table(summary.header, summary.rows)
        for note in summary.notes:
            self.say(note)

    def question(self, question: Question) -> None:
        title, header, rows, notes = question.summary()
        self.say()
        self.say(title, "bold")
        self.table(header, rows, dim_from=len(rows) - 2)
        for note in notes:
            self.say(note, "yellow")

    def result(self, result: Result) -> None:
        self.say()
        self.summary(result.summary())
        if result.label is not None:
            return
        named = list(zip(result.problem.variables, result.x.tolist(), strict=True))
        shown = named if len(named) <= 20 else [(name, x) for name, x in named if x]
        self.say()
        self.table(
            ("variable", "value"),
            [(name, display.number(x)) for name, x in shown[:_MOST_VARIABLES]],
        )
        if len(shown) > _MOST_VARIABLES:
            self.say(f"{len(shown) - _MOST_VARIABLES:,} more are not 0; --json lists them all.")
        elif len(shown) < len(named):
            self.say(f"The other {len(named) - len(shown):,} variables are 0.")

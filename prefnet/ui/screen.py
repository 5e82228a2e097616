"""Everything the terminal shows. Users' text is never read as markup or control codes."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress, ProgressColumn, SpinnerColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from solvers import display
from solvers.errors import plain
from solvers.subproblems.watch import Watch, watching

if TYPE_CHECKING:
    from prefnet.study.result import Result
    from solvers.checks import Array
    from solvers.dialogue.question import Question
    from solvers.problem import Problem

_MOST_VARIABLES = 60
_LEAST_FOR_REMARKS = 14  # characters


class _Doing(ProgressColumn):
    def __init__(self, watch: Watch) -> None:
        super().__init__()
        self.watch = watch

    def render(self, task: object) -> Text:
        way_out = "Ctrl-C again quits." if self.watch.is_hurried else "Ctrl-C makes do with less."
        return Text(plain(f"{self.watch}. {way_out if self.watch.can_be_hurried else ''}"))


@contextlib.contextmanager
def _hurried_by_ctrl_c(watch: Watch) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        if watch.is_hurried or not watch.can_be_hurried:
            raise KeyboardInterrupt
        watch.is_hurried = True

    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (is_ours and threading.current_thread() is threading.main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class Screen:
    def __init__(self, *, stderr: bool = False) -> None:
        self.console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
        if not self.console.is_terminal:
            self.console.width = 200

    def say(self, text: str = "", style: str = "") -> None:
        self.console.print(Text(plain(text), style), soft_wrap=not self.console.is_terminal)

    def say_whole(self, text: str) -> None:
        """Print a text with no line break put in, since it holds an address to be copied."""
        self.console.print(Text(plain(text)), soft_wrap=True)

    def ask(self, prompt: str) -> str:
        line = self.console.input(Text(plain(prompt), "bold"))
        if not self.console.is_terminal:
            self.say()
        return line.strip().lstrip("\ufeff")

    def agrees(self, question: str) -> bool:
        return self.ask(f"{question} [y/N] ").lower().startswith("y")

    @contextlib.contextmanager
    def busy(self, text: str) -> Iterator[None]:
        """Shows what the solves are at. A first Ctrl-C only hurries those that can be."""
        watch = Watch(text)
        columns = (SpinnerColumn(), _Doing(watch), TimeElapsedColumn())
        is_off = not self.console.is_terminal
        progress = Progress(*columns, console=self.console, transient=True, disable=is_off)
        with progress, watching(watch), _hurried_by_ctrl_c(watch):
            progress.add_task("")
            yield

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], dim_from: int | None = None
    ) -> None:
        """Print a table with no heading broken: upright, on its side, or else in parts."""
        columns = [column for column in zip(header, *rows, strict=True) if any(column)]
        upright = list(zip(*columns, strict=True))
        if _width(columns) > self.console.width >= _width(upright):
            return self._grid(columns, None, is_turned=True)
        # A last column without a heading holds remarks, which may wrap.
        remarks = [columns.pop()] if len(columns) > 1 and not columns[-1][0] else []
        room = self.console.width - min(_width(remarks), _LEAST_FOR_REMARKS)
        parts: list[list[Sequence[str]]] = [[columns[0]]]
        for column in columns[1:]:
            if len(parts[-1]) > 1 and _width([*parts[-1], column]) > room:
                parts.append([columns[0]])
            parts[-1].append(column)
        parts[-1] += remarks
        for part in parts:
            self._grid(list(zip(*part, strict=True)), dim_from)
        return None

    def _grid(
        self, grid: Sequence[Sequence[str]], dim_from: int | None, is_turned: bool = False
    ) -> None:
        headings, *body = grid
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for place, heading in enumerate(headings):
            is_text = place == 0 or (not heading and not is_turned)
            table.add_column(
                Text(plain(heading)),
                justify="left" if is_text else "right",
                overflow="fold",
                no_wrap=bool(heading) and place > 0 and len(heading) < self.console.width / 2,
            )
        for place, row in enumerate(body):
            is_dim = dim_from is not None and place >= dim_from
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
        """The plan and the runners-up first, and then what was learned."""
        summary = result.summary()
        self.say()
        self.summary(summary._replace(notes=()))
        self.plan(result.problem, result.x)
        if result.alternatives:
            problem, rows = result.problem, []
            for place, other in enumerate(result.alternatives, 2):
                texts, facts = result.texts(other.z, other.errors), problem.facts_of(other.x)
                rows.append([other.label or str(place), *texts, *facts.values()])
            headings = [*(o.heading for o in problem.objectives), *problem.facts_of(result.x)]
            self.say()
            self.table(["runners-up", *headings], rows)
        self.say()
        for note in summary.notes:
            self.say(note)

    def plan(self, problem: Problem, x: Array) -> None:
        plan, is_table = problem.plan_of(x), problem.label_of(x) is not None
        if plan:
            self.say()
            self.table(("name" if is_table else "variable", "value"), plan[:_MOST_VARIABLES])
        if len(plan) > _MOST_VARIABLES:
            self.say(f"There are {len(plan) - _MOST_VARIABLES:,} more; --json lists all variables.")
        elif not is_table and len(plan) < len(x):
            self.say(f"The other {len(x) - len(plan):,} variables are 0.")


def _width(columns: Sequence[Sequence[str]]) -> int:
    return sum(max(map(cell_len, column)) + 3 for column in columns) - 3 * bool(columns)

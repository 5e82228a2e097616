"""Surveys with several tasks in a row, as cost_1_1, cost_1_2, choice_1, cost_2_1, …"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from prefnet.data.availability import USUAL_NAMES
from solvers import checks
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import Cell, as_text, folded
from solvers.reading.sheet import Sheet

LAYOUTS = ("task_option", "option_task")


def _indices(heading: str, name: str) -> list[str]:
    """What a heading has beside `name`: ["2", "a"] in "t2_cost_a", or [] if it lacks that name."""
    match = re.fullmatch(rf"(?:(.+)[ _.])?{re.escape(folded(name))}(?![a-z])(.*)", folded(heading))
    return re.findall(r"[^ _.]+", f"{match[1] or ''} {match[2]}") if match else []


def _task(index: str) -> str:
    """A task's number: "task2" and "q02" are both task 2."""
    number = re.fullmatch(r"\D*0*(\d+)", index)
    return number[1] if number else index


def _of_options(sheet: Sheet, names: Sequence[str]) -> list[list[str]]:
    """The pairs of indices of the `names`' columns. Of several names, two must share a pair."""
    found = [{tuple(_indices(heading, name)) for heading in sheet.header} for name in names]
    counts = Counter(indices for own in found for indices in own if len(indices) == 2)
    least = min(2, max(counts.values(), default=0))
    return [list(indices) for indices, count in counts.items() if count >= least]


def layout_of_ranks(sheet: Sheet, rank: str, stated: str | None) -> str | None:
    """Nothing shows which number in rank_1_2 is the task, so that must be `stated`."""
    pairs = _of_options(sheet, [rank])
    has_tasks = any(all(re.search(r"\d", pair[i]) for pair in pairs) for i in range(2))
    if stated is None and pairs and has_tasks and not _has_plain(sheet, rank):
        raise PrefnetError(
            f"{sheet.path} seems to have several rankings in a row. Say which number in {rank}_1_2 "
            "is the task, with --layout task_option or --layout option_task (layout=)."
        )
    return stated and checks.one_of(stated, "layout", LAYOUTS)


def _has_plain(sheet: Sheet, name: str) -> bool:
    return folded(name) in map(folded, sheet.header)


def layout_of(sheet: Sheet, names: Sequence[str], choice: str, stated: str | None) -> str | None:
    """One of `LAYOUTS` if there is a `choice` column for each of several tasks, and else None."""
    if stated is not None:
        checks.one_of(stated, "layout", LAYOUTS)
    answers = {own[0] for h in sheet.header if len(own := _indices(h, choice)) == 1}
    pairs = _of_options(sheet, names)
    if _has_plain(sheet, choice) or not (answers and pairs):
        if stated is not None:
            raise PrefnetError(
                f"A layout is for several tasks in a row, with columns such as {choice}_1 and "
                f"{names[0]}_1_2. {sheet.path} has none."
            )
        return None
    places = [{pair[place] for pair in pairs} for place in range(2)]
    fits = [set(map(_task, own)) == set(map(_task, answers)) for own in places]
    if all(fits) and places.count(answers) == 1:
        fits = [own == answers for own in places]
    if stated is not None and fits[LAYOUTS.index(stated)]:
        return stated
    if not any(fits) or stated is not None:
        raise PrefnetError(
            f"{sheet.path} has several tasks in a row, but those of {quote(choice)} are not those "
            f"of {quote(names[0])}" + (f", read as {stated}." if stated else ".")
        )
    if all(fits):
        raise PrefnetError(
            f"{sheet.path} has as many tasks in a row as options in a task, so {names[0]}_1_2 "
            "could be option 2 of task 1, or option 1 of task 2. Say which, with --layout "
            "task_option or --layout option_task (layout=)."
        )
    return LAYOUTS[fits.index(True)]


def one_task_a_row(sheet: Sheet, names: Sequence[str], layout: str | None) -> Sheet:
    """`sheet` with a row for each task, if its headings have that `layout`."""
    if layout is None or not _of_options(sheet, names):
        return sheet
    return _Stacked(sheet, [*names, *USUAL_NAMES], LAYOUTS.index(layout))


class Reshaped(Sheet):
    """A sheet with several rows for each row of the `whole`, whose `shared` columns come first."""

    def __init__(self, whole: Sheet, shared: list[int]) -> None:
        self._begin(whole.decimal)
        self.whole, self.shared, self.rows = whole, shared, []
        self.path, self.delimiter, self.can_skip = whole.path, whole.delimiter, whole.can_skip
        self.hidden, self.remarks = whole.hidden, whole.remarks

    def _add(self, source: int, cells: list[Cell]) -> None:
        """Add a row that comes from the row at position `source` of the whole."""
        if source in self.whole.bad_rows:
            self.bad_rows[len(self.rows)] = self.whole.bad_rows[source]
        self.rows.append((source, cells))

    def keys(self, column: int) -> list[str]:
        keys = super().keys(column)
        if column >= len(self.shared):
            return keys
        typed = self.whole.keys(self.shared[column])
        return [typed[source] for source, _ in self.rows]


class _Stacked(Reshaped):
    """A sheet with a row for each task.

    Of the `names`, the columns are each task's own. All others are repeated.
    """

    def __init__(self, sheet: Sheet, names: Sequence[str], task_place: int) -> None:
        asked = {_task(pair[task_place]) for pair in _of_options(sheet, names)}
        shared: dict[str, int] = {}
        tasks: dict[str, dict[str, int]] = {}
        for column, heading in enumerate(sheet.header):
            found = ((name, _indices(heading, name)) for name in sorted(names, key=len)[::-1])
            name, indices = next(((n, own) for n, own in found if 0 < len(own) < 3), ("", []))
            task = _task(indices.pop(task_place if len(indices) == 2 else 0)) if indices else ""
            if task in asked and folded(heading) not in map(folded, names):
                tasks.setdefault(task, {})["_".join([name, *indices])] = column
            else:
                shared[heading] = column
        super().__init__(sheet, list(shared.values()))
        self.header = list(dict.fromkeys([*shared, *(h for own in tasks.values() for h in own)]))
        self._columns = {task: shared | own for task, own in tasks.items()}
        self._tasks: list[str] = []  # of each row
        cells = [sheet.cells(column) for column in range(len(sheet.header))]
        for row in range(len(sheet)):
            for task, own in self._columns.items():
                if any(as_text(cells[column][row]) for column in tasks[task].values()):
                    self._add(row, [cells[own[h]][row] if h in own else "" for h in self.header])
                    self._tasks.append(task)

    def line(self, position: int) -> str:
        return f"{self.whole.line(self.rows[position][0])} task {self._tasks[position]}"

    def place(self, position: int, column: int | None) -> str:
        source = self._columns[self._tasks[position]].get(self.header[column or 0])
        if column is None or source is None:
            return super().place(position, column)
        return self.whole.place(self.rows[position][0], source)

"""Bensolve's VLP format."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from solvers import limits
from solvers.errors import PrefnetError, quote
from solvers.formats.linear_model import LinearModel
from solvers.formats.lines import (
    coefficient,
    cut_short,
    limit,
    numbered_lines,
    on_line,
    unsupported,
)
from solvers.problem import Problem
from solvers.statements.objective import Objective
from solvers.statements.program import LinearProgram
from solvers.statements.region import Region

_HEADER = "p vlp min|max rows columns nonzeros objectives nonzeros"
# Every solution lists every variable, so a vast number that no line mentions is left out.
_MOST_IDLE = 2_000_000  # such variables, or such rows, times the objectives
_VALUES_BY_BOUND = {"f": 0, "l": 1, "u": 1, "d": 2, "s": 1}


def read_vlp(text: str) -> Problem:
    model: _VlpModel | None = None
    for number, line in numbered_lines(text):
        words = line.lower().split()
        if not words or words[0].startswith("c"):
            continue
        with on_line(number):
            if model is None:
                model = _VlpModel(words)
            elif words[0] != "e":
                model.add(words)
            else:
                return model.problem()
    if model is None:
        raise PrefnetError(f"the line {quote(_HEADER)} is missing.")
    raise cut_short("e")


class _VlpModel:
    def __init__(self, words: list[str]) -> None:
        if words[:2] != ["p", "vlp"] or len(words) < 8 or words[2] not in ("min", "max"):
            raise PrefnetError(f"expected {quote(_HEADER)}.")
        if len(words) > 8:
            raise unsupported(f"an ordering cone of the problem's own ({quote(words[8])})")
        self.sense = words[2]
        # The counts of nonzeros are often wrong, and are not needed.
        rows, self.columns, objectives = (_count(words[i]) for i in (3, 4, 6))
        limits.check_limit(rows, limits.DIMENSION, "rows")
        limits.check_limit(self.columns, limits.DIMENSION, "columns")
        limits.check_limit(objectives, limits.OBJECTIVES, "objectives")
        self.heights = {"a": rows, "o": objectives}
        self.entries: dict[str, dict[tuple[int, int], float]] = {"a": {}, "o": {}}
        self.bounds: dict[str, dict[int, tuple[float, float]]] = {"i": {}, "j": {}}

    def add(self, words: list[str]) -> None:
        kind = words[0]
        if kind in self.entries and len(words) == 4:
            place = (_index(words[1], self.heights[kind]), _index(words[2], self.columns))
            value = coefficient(words[3])
            if self.entries[kind].setdefault(place, value) != value:
                raise PrefnetError("this coefficient was given before, with another value.")
        elif kind in self.bounds and words[2:] and _VALUES_BY_BOUND.get(words[2]) == len(words[3:]):
            values = [limit(word) for word in words[3:]]
            size = self.columns if kind == "j" else self.heights["a"]
            self.bounds[kind][_index(words[1], size)] = (
                values[0] if words[2] in "lds" else -math.inf,
                values[-1] if words[2] in "uds" else math.inf,
            )
        elif kind == "k":
            raise unsupported("an ordering cone of the problem's own")
        else:
            raise PrefnetError(f"{quote(' '.join(words))} is not a valid VLP record.")

    def problem(self) -> Problem:
        matrix, costs = (
            sparse.csr_array(
                (list(entries.values()), np.array(list(entries), dtype=int).reshape(-1, 2).T),
                shape=(self.heights[kind], self.columns),
                dtype=float,
            )
            for kind, entries in self.entries.items()
        )
        rows = self.kept(self.heights["a"], self.bounds["i"])
        columns = self.kept(self.columns, [*self.bounds["j"], *matrix.indices, *costs.indices])
        # Unless the file says otherwise, a row is free and a variable is fixed at 0.
        free, fixed = (-math.inf, math.inf), (0.0, 0.0)
        row_lower, row_upper = np.reshape([self.bounds["i"].get(i, free) for i in rows], (-1, 2)).T
        lower, upper = np.reshape([self.bounds["j"].get(j, fixed) for j in columns], (-1, 2)).T
        region = Region.box(lower, upper, np.zeros(len(columns), dtype=bool)).with_rows(
            matrix[rows][:, columns], row_lower, row_upper, [f"row {i + 1}" for i in rows]
        )
        count = costs.shape[0]
        return LinearModel(
            Objective.several(count, self.sense),
            tuple(f"x{j + 1}" for j in columns),
            LinearProgram(costs[:, columns], np.zeros(count), region),
        ).problem()

    def kept(self, declared: int, mentioned: Iterable[int]) -> list[int]:
        used = sorted({0, *map(int, mentioned)})
        is_vast = (declared - len(used)) * self.heights["o"] > _MOST_IDLE
        return used if is_vast else list(range(declared))


def _count(word: str) -> int:
    if not (word.isascii() and word.isdigit()) or len(word) > 30:
        raise PrefnetError(f"expected a whole number, not {quote(word)}.")
    return int(word)


def _index(word: str, size: int) -> int:
    if not 1 <= _count(word) <= size:
        raise PrefnetError(f"the index {word} is outside the declared range of 1 to {size}.")
    return int(word) - 1

"""Multi-objective MPS, in which every N row is an objective.

HiGHS builds the model, with its rules for markers, ranges and bounds. It would keep only the first
N row and pass over some mistakes, so each line is checked here and handed on under plain names,
with the objectives as equalities.
"""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from solvers import checks
from solvers.errors import PrefnetError, quote, suggest
from solvers.formats.lines import (
    coefficient,
    cut_short,
    limit,
    numbered_lines,
    on_line,
    unsupported,
)
from solvers.problem import Problem
from solvers.problem.objective import Objective
from solvers.problem.program import Linear
from solvers.problem.region import Region

_SECTIONS = (
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "LAZYCONS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
)
_REFUSED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic sections"),
    **dict.fromkeys(("SOS", "SETS"), "SOS sets"),
    "CSECTION": "cone sections",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_BOUNDS_WITH_VALUE, _BOUNDS_WITHOUT = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")


def read_mps(text: str) -> Problem:
    model, section = _Model(), ""
    for number, line in numbered_lines(text):
        words = line.split()
        if not words or words[0].startswith("*"):
            continue
        keyword = words[0].upper()
        # Free format lets data start in the first column, and people indent whole files.
        takes_words = keyword in ("NAME", "OBJSENSE", "OBJNAME") and section in (
            "",
            "NAME",
            "OBJSENSE",
        )
        is_heading = len(words) == 1 or takes_words or (len(words) == 2 and keyword in _REFUSED)
        with on_line(number):
            if is_heading and keyword == "ENDATA":
                return model.problem()
            if is_heading and keyword in _REFUSED:
                raise unsupported(f"{_REFUSED[keyword]} ({keyword})")
            if is_heading and keyword in _SECTIONS:
                section, words = keyword, words[1:]
            if words:
                model.add(section, words)
    raise cut_short("ENDATA")


class _Model:
    def __init__(self) -> None:
        self.name, self.sense, self.is_integer = "", "min", False
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.kinds: list[str] = []
        self.reversed: set[str] = set()
        self.integers: set[int] = set()
        self.entries: defaultdict[int, dict[int, float]] = defaultdict(dict)
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: list[str] = []

    def add(self, section: str, words: list[str]) -> None:
        if section == "NAME" and not self.name:
            self.name = " ".join(words)
        elif section == "OBJSENSE":
            self.sense = checks.senses(words[0], 1)[0]
        elif section in ("ROWS", "LAZYCONS"):
            self.add_row(words)
        elif section == "COLUMNS":
            self.add_column(words)
        elif section in self.sides and len(words) > 1:
            self.add_pairs(self.sides[section], words[len(words) % 2 :], is_side=True)
        elif section == "BOUNDS" and len(words) > 1:
            self.add_bound(words)
        elif section != "OBJNAME":
            raise PrefnetError(
                f"{quote(words[0])} is not a known section. {suggest(words[0], _SECTIONS)}"
            )

    def add_row(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind not in ("N", "L", "G", "E") or len(words) not in ((2, 6) if kind == "N" else (2,)):
            raise PrefnetError("a row is N, L, G or E, then a name without spaces.")
        if words[1] in self.rows:
            raise PrefnetError(f"the row {quote(words[1])} is declared twice.")
        # After an N row's name come a priority, a weight and two tolerances.
        if len(words) == 6 and [coefficient(word) for word in words[2:]][1] < 0:
            self.reversed.add(words[1])
        self.rows[words[1]] = len(self.rows)
        self.kinds.append(kind)

    def add_column(self, words: list[str]) -> None:
        markers = [word.strip("'\"").upper() for word in words]
        if len(words) > 2 and markers[-2] == "MARKER":
            if markers[-1] not in ("INTORG", "INTEND"):
                raise unsupported(f"SOS sets or other markers ({quote(words[-1])})")
            self.is_integer = markers[-1] == "INTORG"
            return
        if len(words) < 3 or len(words) % 2 == 0:
            raise PrefnetError("expected a column, then pairs of a row and a number.")
        column = self.columns.setdefault(words[0], len(self.columns))
        if self.is_integer:
            self.integers.add(column)
        self.add_pairs(self.entries[column], words[1:], is_side=False)

    def add_pairs(self, values: dict[int, float], words: list[str], *, is_side: bool) -> None:
        for name, word in zip(words[::2], words[1::2], strict=True):
            row = _lookup(name, self.rows, "row")
            if row in values:
                raise PrefnetError(f"a second value is given for the row {quote(name)}.")
            values[row] = limit(word) if is_side and self.kinds[row] in "LG" else coefficient(word)

    def add_bound(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind in ("SC", "SI"):
            raise unsupported(f"semi-continuous variables ({kind})")
        if kind in _BOUNDS_WITH_VALUE and len(words) in (3, 4):
            name, value = words[-2], f"{limit(words[-1])!r}"
        elif kind in _BOUNDS_WITHOUT and len(words) <= 4:
            name, value = words[min(2, len(words) - 1)], ""
        else:
            raise PrefnetError(f"{quote(' '.join(words))} is not a valid bound.")
        self.bounds.append(f" {kind} bound c{_lookup(name, self.columns, 'column')} {value}")

    def plain_text(self) -> str:
        lines = ["NAME plain", "ROWS", " N cost"]
        lines += [f" {kind.replace('N', 'E')} r{i}" for i, kind in enumerate(self.kinds)]
        lines.append("COLUMNS")
        for column, values in self.entries.items():
            block = [f" c{column} r{row} {value!r}" for row, value in values.items()]
            if column in self.integers:
                block = [" m 'MARKER' 'INTORG'", *block, " m 'MARKER' 'INTEND'"]
            lines += block
        for section, values in self.sides.items():
            kept = {r: v for r, v in values.items() if section == "RHS" or self.kinds[r] != "N"}
            lines += [section, *(f" side r{row} {value!r}" for row, value in kept.items())]
        return "\n".join([*lines, "BOUNDS", *self.bounds, "ENDATA", ""])

    def problem(self) -> Problem:
        if not self.columns:
            raise PrefnetError("the COLUMNS section is missing or empty.")
        lp, names = _read_with_highs(self.plain_text()), list(self.rows)
        stored = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        matrix = sparse.csc_array(stored, shape=(lp.num_row_, lp.num_col_), dtype=float).tocsr()
        integer = np.array([int(kind) == 1 for kind in lp.integrality_] or [False] * lp.num_col_)
        box = Region.box(np.array(lp.col_lower_), np.array(lp.col_upper_), integer)
        region = box.with_rows(matrix, np.array(lp.row_lower_), np.array(lp.row_upper_), names)
        goals = [i for i, kind in enumerate(self.kinds) if kind == "N"]
        others = [i for i, kind in enumerate(self.kinds) if kind != "N"]
        objectives = tuple(
            Objective(
                names[i], "max" if (self.sense == "max") != (names[i] in self.reversed) else "min"
            )
            for i in goals
        )
        # The right-hand side of an N row is minus its constant.
        costs = region.only_rows(goals)
        program = Linear(costs.matrix, 0.0 - costs.row_lower, region.only_rows(others))
        return Problem(objectives, tuple(self.columns), program, self.name)


def _lookup(name: str, known: dict[str, int], what: str) -> int:
    if name not in known:
        raise PrefnetError(f"unknown {what} {quote(name)}. {suggest(name, known)}")
    return known[name]


def _read_with_highs(text: str) -> Any:
    import highspy

    highs = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "small_matrix_value": 1e-12,
        "large_matrix_value": 1e20,
    }.items():
        highs.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.mps")
        path.write_text(text)
        if highs.readModel(str(path)) == highspy.HighsStatus.kError:
            raise PrefnetError(
                "HiGHS cannot build this model; look for an impossible infinite bound."
            )
    return highs.getLp()

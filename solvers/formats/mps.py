"""Multi-objective MPS, in which every N row is an objective.

HiGHS's reader keeps only the first N row, and passes over repeated bounds with a warning, so this
one is our own.
"""

import math
import re
from collections import defaultdict

import numpy as np
from scipy import sparse

from solvers import checks
from solvers.errors import PrefnetError, quote, suggest
from solvers.formats.linear_model import LinearModel
from solvers.formats.lines import (
    coefficient,
    cut_short,
    limit,
    numbered_lines,
    on_line,
    unsupported,
)
from solvers.statements.objective import Objective
from solvers.statements.program import LinearProgram
from solvers.statements.region import Region, matrix_from_rows

_PREAMBLE = ("NAME", "OBJSENSE", "OBJNAME")
_SECTIONS = (*_PREAMBLE, "ROWS", "LAZYCONS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_REFUSED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic sections"),
    **dict.fromkeys(("SOS", "SETS"), "SOS sets"),
    "CSECTION": "cone sections",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_BOUNDS_WITH_VALUE, _BOUNDS_WITHOUT = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")
_SENSE_BY_PULP = re.compile(r"\s*\*\s*SENSE\s*:\s*(max|min)", re.IGNORECASE)


def read_mps(text: str) -> LinearModel:
    model, section = _MpsModel(), ""
    for number, line in numbered_lines(text):
        words = line.split()
        if not words or words[0].startswith("*"):
            if (sense := _SENSE_BY_PULP.match(line)) and not model.sense:
                model.sense = sense[1].lower()
            continue
        keyword = words[0].upper()
        # Free format lets data start in the first column, and people indent whole files.
        takes_words = keyword in _PREAMBLE and section in ("", *_PREAMBLE)
        takes_one = len(words) == 2 and keyword in (*_REFUSED, "OBJSENSE", "OBJNAME")
        is_heading = len(words) == 1 or takes_words or takes_one
        with on_line(number):
            if is_heading and keyword == "ENDATA":
                return model.built()
            if is_heading and keyword in _REFUSED:
                raise unsupported(f"{_REFUSED[keyword]} ({keyword})")
            if is_heading and keyword in _SECTIONS:
                section, words = keyword, words[1:]
            if words:
                model.add(section, words)
    raise cut_short("ENDATA")


class _MpsModel:
    def __init__(self) -> None:
        self.name, self.sense, self.is_integer = "", "", False
        self.first_objective = ""  # which changes nothing, since every N row counts
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.kinds: list[str] = []
        self.reversed: set[str] = set()
        self.integers: set[int] = set()
        self.entries: defaultdict[int, dict[int, float]] = defaultdict(dict)
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: defaultdict[int, dict[str, float]] = defaultdict(dict)  # in the file's order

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
        elif section == "OBJNAME" and not self.first_objective and len(words) == 1:
            self.first_objective = words[0]
        else:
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
            place, value = len(words) - 2, limit(words[-1])
        elif kind in _BOUNDS_WITHOUT and len(words) <= 4:
            is_unnamed = len(words) == 2 or (
                words[1] in self.columns and words[2] not in self.columns
            )
            place, value = 1 if is_unnamed else 2, 0.0
        else:
            raise PrefnetError(f"{quote(' '.join(words))} is not a valid bound.")
        given = self.bounds[_lookup(words[place], self.columns, "column")]
        if given.pop(kind, value) != value:
            raise PrefnetError(f"{quote(words[place])} has another {kind} bound already.")
        given[kind] = value

    def column_limits(self, column: int) -> tuple[float, float, bool]:
        """A column's lower and upper bound, and whether it is an integer."""
        given, lower, upper = self.bounds.get(column, {}), None, math.inf
        for kind, value in given.items():
            if kind in ("LO", "LI", "FX", "FR", "MI"):
                lower = -math.inf if kind in _BOUNDS_WITHOUT else value
            if kind in ("UP", "UI", "FX", "FR", "PL"):
                upper = math.inf if kind in _BOUNDS_WITHOUT else value
        if lower is None:
            lower = -math.inf if upper < 0 else 0.0
        if "BV" in given or (column in self.integers and not given):
            return max(lower, 0.0), min(upper, 1.0), True
        return lower, upper, column in self.integers or "LI" in given or "UI" in given

    def row_limits(self, row: int) -> tuple[float, float]:
        kind, side = self.kinds[row], self.sides["RHS"].get(row, 0.0)
        width = self.sides["RANGES"].get(row, 0.0 if kind == "E" else math.inf)
        if kind == "L" or (kind == "E" and width < 0):
            return -math.inf if math.isinf(width) else side - abs(width), side
        return side, math.inf if math.isinf(width) else side + abs(width)

    def built(self) -> LinearModel:
        if not self.columns:
            raise PrefnetError("the COLUMNS section is missing or empty.")
        names = list(self.rows)
        matrix = sparse.csr_array(matrix_from_rows(list(self.entries.values()), len(names)).T)
        matrix.eliminate_zeros()
        lower, upper, integer = np.array([self.column_limits(i) for i in self.entries]).T
        row_lower, row_upper = np.array([self.row_limits(i) for i in range(len(names))]).T
        box = Region.box(lower, upper, integer > 0)
        region = box.with_rows(matrix, row_lower, row_upper, names)
        goals = [i for i, kind in enumerate(self.kinds) if kind == "N"]
        others = [i for i, kind in enumerate(self.kinds) if kind != "N"]
        sense, opposite = ("max", "min") if self.sense == "max" else ("min", "max")
        objectives = tuple(
            Objective(names[i], opposite if names[i] in self.reversed else sense) for i in goals
        )
        # The right-hand side of an N row is minus its constant.
        costs = region.only_rows(goals)
        program = LinearProgram(costs.matrix, 0.0 - costs.row_lower, region.only_rows(others))
        return LinearModel(objectives, tuple(self.columns), program, self.name)


def _lookup(name: str, known: dict[str, int], what: str) -> int:
    if name not in known:
        raise PrefnetError(f"unknown {what} {quote(name)}. {suggest(name, known)}")
    return known[name]

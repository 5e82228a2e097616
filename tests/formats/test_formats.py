"""Problem files: round trips of generated models, mangled text, and the public collections."""

import gzip
from fractions import Fraction

import numpy as np
import pytest

import prefnet
from prefnet import PrefnetError, load_problem
from solvers import limits
from solvers.formats.linear_model import LinearModel
from solvers.plain_data import from_plain, to_plain
from solvers.statements.objective import Objective
from solvers.statements.stored import StoredProblem
from tests.helpers import (
    CASES,
    QUICK,
    is_among,
    public_data,
    run,
    shown_solutions,
    simulated,
    write,
)


class Model:
    """A random linear model that can write itself in each format."""

    def __init__(self, seed, suffix):
        rng = np.random.default_rng(seed)
        self.costs, self.rows = (
            rng.integers(-40, 40, (n, 4)) / 8 * (rng.random((n, 4)) < 0.8) for n in (3, 4)
        )
        self.row_lower, self.row_upper = (
            np.array([-np.inf, -2, 1.5, -3]),
            np.array([7.25, np.inf, 1.5, 4]),
        )
        boxes = rng.permutation([(0, np.inf), (-np.inf, np.inf), (-2, 3), (-np.inf, -1), (2, 2)])
        self.lower, self.upper = boxes[:4].T
        is_rich = suffix != "vlp"
        self.integer = is_rich & (rng.random(4) < 0.5)
        self.constants = is_rich * rng.integers(-9, 9, 3) / 2
        self.signs = rng.choice([-1, 1], 3) if is_rich else np.full(3, rng.choice([-1, 1]))

    def sum(self, row, times):
        return " ".join(f"{value:+}{times}x{j}" for j, value in enumerate(row))

    def toml(self):
        lines = ["[variables]"]
        for j, (low, high, whole) in enumerate(
            zip(self.lower, self.upper, self.integer, strict=True)
        ):
            kind = "integer" if whole else "continuous"
            lines.append(f'x{j} = {{ min = {low}, max = {high}, type = "{kind}" }}')
        lines.append("[objectives]")
        for i, (row, constant, sign) in enumerate(
            zip(self.costs, self.constants, self.signs, strict=True)
        ):
            lines.append(
                f'f{i} = {{ {"max" if sign > 0 else "min"} = "{self.sum(row, "*")} {constant:+}" }}'
            )
        a, b, c, d = (self.sum(row, "*") for row in self.rows)
        return "\n".join(
            [
                *lines,
                "[constraints]",
                f'a = "{a} <= 7.25"',
                f'b = "{b} >= -2"',
                f'c = "{c} = 1.5"',
                f'd = "-3 <= {d} <= 4"',
            ]
        )

    def vlp(self):
        lines = [f"c generated\np vlp {'max' if self.signs[0] > 0 else 'min'} 5 4 0 3 0", "a 5 1 9"]
        for kind, matrix in (("a", self.rows), ("o", self.costs)):
            lines += [
                f"{kind} {i + 1} {j + 1} {value}"
                for (i, j), value in np.ndenumerate(matrix)
                if value
            ]
        for j, (low, high) in enumerate(zip(self.lower, self.upper, strict=True), 1):
            finite = [str(end) for end in (low, high) if np.isfinite(end)]
            kind = "d" if len(finite) == 2 else "l" if np.isfinite(low) else "u" if finite else "f"
            lines.append(f"j {j} {kind} {' '.join(finite)}")
        return "\n".join([*lines, "i 1 u 7.25", "i 2 l -2", "i 3 s 1.5", "i 4 d -3 4", "e"])

    def mps(self):
        lines = [
            "NAME generated",
            "OBJSENSE MAX",
            "ROWS",
            *(f" N f{i} 1 {s} 0 0" for i, s in enumerate(self.signs)),
        ]
        lines += [" L r0", " G r1", " E r2", " L r3", "COLUMNS"]
        for j, whole in enumerate(self.integer):
            block = [
                f" x{j} {n}{i} {m[i, j]}"
                for n, m in (("f", self.costs), ("r", self.rows))
                for i in range(len(m))
            ]
            lines += [" M 'MARKER' 'INTORG'", *block, " M 'MARKER' 'INTEND'"] if whole else block
        lines += [
            "RHS",
            " B r0 7.25 r1 -2",
            " r2 1.5",
            " B r3 4",
            *(f" B f{i} {-c}" for i, c in enumerate(self.constants)),
        ]
        lines += ["RANGES", " R r3 7", "BOUNDS"]
        for j, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            lines += [
                f" LO B x{j} {low}" if low > -np.inf else f" MI B x{j}",
                f" UP B x{j} {high}" if high < np.inf else f" PL B x{j}",
            ]
        return "\n".join([*lines, "ENDATA"])

    def lp(self):
        lines = ["\\ generated", "Minimize multi-objectives"]
        for i, (row, constant, sign) in enumerate(
            zip(self.costs, self.constants, self.signs, strict=True)
        ):
            lines += [
                f" f{i}: Priority=1 Weight={-2 * sign} AbsTol=0 RelTol=0",
                f"  {self.sum(row, ' ')}",
                f"  {constant:+}",
            ]
        a, b, c, d = (self.sum(row, " ") for row in self.rows)
        lines += [
            "Subject To",
            f" a: {a} <= 7.25",
            f" {b} + 1 => -1",
            f" c: {c}\n = 1.5",
            f" d: -3 <= {d} <= 4",
            "Bounds",
        ]
        lines += [
            f" {low} <= x{j} <= {high}"
            for j, (low, high) in enumerate(zip(self.lower, self.upper, strict=True))
        ]
        return "\n".join(
            [*lines, "Generals", *(f" x{j}" for j in np.flatnonzero(self.integer)), "End"]
        )


def half_spaces(matrix, lower, upper):
    rows = np.r_[np.c_[matrix, upper], -np.c_[matrix, lower]]
    return sorted(map(tuple, rows[np.isfinite(rows[:, -1])]))


SUFFIXES = ["toml", "vlp", "mps", "lp"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_generated_model_reads_back_the_same(suffix):
    for seed in range(20):
        model = Model(seed, suffix)
        content = (
            getattr(model, suffix)()
            .replace("\n", "\r\n" if seed % 3 else "\n")
            .encode("utf-16" if seed % 5 == 1 else "utf-8")
        )
        problem = load_problem(
            write(f"m.{suffix.upper()}.gz", gzip.compress(content))
            if seed % 2
            else write(f"m.{suffix}", content)
        )
        linear, region = problem.matrices, problem.matrices.region
        found = (
            linear.costs.toarray(),
            linear.constants,
            problem.signs,
            region.lower,
            region.upper,
            region.integer,
        )
        wanted = (
            model.costs,
            model.constants,
            model.signs,
            model.lower,
            model.upper,
            model.integer,
        )
        assert [part.tolist() for part in found] == [part.tolist() for part in wanted]
        assert half_spaces(
            region.matrix.toarray(), region.row_lower, region.row_upper
        ) == half_spaces(model.rows, model.row_lower, model.row_upper)
        saved = to_plain(problem.stored())
        assert (
            to_plain(prefnet.Problem.restored(from_plain(saved, StoredProblem)).stored()) == saved
        )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_mangled_text_gives_only_our_errors(suffix):
    rng, refused = np.random.default_rng(0), 0
    junk = [
        b"",
        b"\n",
        b" ",
        b"nan",
        b"1e999",
        b"-",
        b"[",
        b'"',
        b"\xff",
        b"\0",
        b"9" * 5000,
        b":",
        b"=",
        b"inf",
        "²".encode(),
    ]
    for seed in range(200):
        content = bytearray(getattr(Model(seed % 5, suffix), suffix)().encode())
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(content) + 1)
            content[start : start + rng.choice([0, 1, 3, 40])] = junk[rng.integers(len(junk))]
        try:
            problem = load_problem(write(f"m.{suffix}", bytes(content)))
            if seed % 4 == 0:
                assert np.isfinite(prefnet.ranges(problem).ideal).all()
        except PrefnetError as error:
            refused += str(error).startswith(f"m.{suffix}")
    assert refused > 100


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("vlp", "3 0\n", "3 0 cone 2 4\n", "line 2.*ordering cone"),
        ("vlp", " 5 4 0", " 5 4000000000 0", "columns are more than the limit"),
        ("vlp", "a 5 1", "a 6 1", "line 3.*outside the declared range"),
        ("vlp", "\ne", "", "cut short"),
        ("mps", "ENDATA", "QUADOBJ\n x0 x0 1\nENDATA", "quadratic sections"),
        ("mps", "ENDATA", "QCMATRIX r0\n x0 x0 1\nENDATA", "quadratic sections"),
        ("mps", "ENDATA", "SOS\n S1 s\nENDATA", "SOS sets"),
        ("mps", "ENDATA", " SC B x0 4\nENDATA", "semi-continuous"),
        ("mps", "x0 r1", "x0 r11", r'line \d+: unknown row "r11"'),
        ("mps", "7.25", "7,25", r'line \d+: expected a number, not "7,25"'),
        ("lp", "End", "SOS\n s: S1:: x0:1 x1:2\nEnd", "SOS sets"),
        ("lp", " <= 7.25", " + [ x0 ^ 2 ] <= 7.25", "line 13.*quadratic terms"),
        ("lp", "Bounds", " i: x0 = 1 -> x1 <= 2\nBounds", "indicator"),
        ("lp", "End", "Semi-continuous\n x0\nEnd", "semi-continuous"),
        ("lp", "<= 7.25", "<= 7.25 + x1", "line 13"),
        (
            "toml",
            "x1 = { min",
            "x1 = { mni",
            'line 3, variable "x1": unknown key "mni". Did you mean "min"',
        ),
        ("toml", "[constraints]", "[constraint]", 'line 10.*Did you mean "constraints"'),
        ("toml", "x3 <= 7.25", "x4 <= 7.25", 'line 11, constraint "a": unknown name "x4"'),
        ("toml", 'a = "', "a = ", "not valid TOML.*line 11"),
        ("toml", "[variables]", "x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:14],
)
def test_refusals_name_the_cause_and_the_place(suffix, old, new, message):
    text = getattr(Model(0, suffix), suffix)()
    assert old in text
    with pytest.raises(PrefnetError, match=message):
        load_problem(write(f"m.{suffix}", text.replace(old, new, 1)))


def test_a_vlp_variable_without_a_line_is_fixed_at_zero():
    text = "p vlp max 0 2 0 2 0\no 1 1 1\no 1 2 5\no 2 1 -1\nj 1 d 0 3\ne"
    assert prefnet.ranges(load_problem(write("m.vlp", text))).ideal.tolist() == [3, 0]


def test_an_mps_integer_column_without_bounds_is_binary():
    text = (
        "ROWS\n N a\n N b\nCOLUMNS\n M 'MARKER' 'INTORG'\n x a -1 b 1\n M 'MARKER' 'INTEND'\nENDATA"
    )
    assert prefnet.ranges(load_problem(write("m.mop", text))).ideal.tolist() == [-1, 0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_problem_file_from_a_word_processor(encoding):
    text = (
        '[Variables]\ngröße = { Min = 0 }\n[objectives]\na = { maximise = “2größe”, unit = "€" }\n'
    )
    text += 'b = { minimise = "größe – 1" }\n[constraints]\nc = "größe =< 4"'
    problem = load_problem(write("p.toml", text.encode(encoding)))
    assert (problem.objectives[0].unit, prefnet.ranges(problem).ideal.tolist()) == ("€", [8, -1])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.vlp", "p vlp min 1 2 1 2 2\na 1 1 1\no 1 1 1\no 2 2 1\ni 1 l inf\ne"),
        ("m.lp", "Minimize multi-objectives\n a: x\n b: y\nSubject To\n r: x >= inf\nEnd"),
    ],
)
def test_a_row_that_asks_for_infinity_is_infeasible(name, text):
    with pytest.raises(prefnet.InfeasibleError, match="asks for an infinite value"):
        load_problem(write(name, text))


def test_a_file_one_byte_over_the_size_limit_is_refused():
    with open("m.lp", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)  # sparse, so it takes no room
    with pytest.raises(PrefnetError, match="larger than the limit of 256 MiB"):
        load_problem("m.lp")


def test_the_size_limit_holds_after_unpacking():
    # The members of a gzip file unpack one after another.
    packed = gzip.compress(b" " * 2**20) * (limits.FILE_BYTES // 2**20) + gzip.compress(b" ")
    with pytest.raises(PrefnetError, match="larger than the limit of 256 MiB"):
        load_problem(write("m.lp.gz", packed))
    with pytest.raises(PrefnetError, match="incomplete gzip"):
        load_problem(write("m.toml.gz", gzip.compress((CASES / "river.toml").read_bytes())[:99]))


def published_front(name):
    if name == "mop/2ap03.mop":
        return np.array([(16, 31), (17, 29), (19, 14), (30, 13)])
    lines = (
        public_data(name.rpartition(".")[0] + ".out").read_text().partition("---")[0].splitlines()
    )
    return np.array([line.split() for line in lines if "\t" in line], dtype=float)


@pytest.mark.parametrize(
    "name",
    ["lp/2AP05.lp", "lp/2KP50.lp", "lp/3KP10.lp", "mop/2ap03.mop", "mop/moip_2_30_1_knapsack.mop"],
)
@pytest.mark.hasty
def test_candidates_lie_on_the_published_front(name):
    problem, front = load_problem(public_data(name)), published_front(name)
    assert (problem.signs * prefnet.ranges(problem).ideal).tolist() == (problem.signs * front).max(
        axis=0
    ).tolist()
    questions = run(prefnet.Study(problem, strict=True, **QUICK["ensemble"]), simulated(problem))
    assert all(is_among(z, front) for z in shown_solutions(questions))
    assert is_among(prefnet.solve(problem, simulated(problem), **QUICK["ensemble"]).z, front)


@pytest.mark.parametrize("name", ["10-12-844-a", "22-8-25-a"])
def test_ideal_points_agree_with_published_vertices(name):
    lines = public_data(f"vlp/{name}.res").read_text().splitlines()
    vertices = np.array(
        [[float(Fraction(word)) for word in line.split()[1:]] for line in lines if line[:1] == "V"]
    )
    assert prefnet.ranges(load_problem(public_data(f"vlp/{name}.vlp"))).ideal == pytest.approx(
        vertices.min(axis=0), abs=1e-7
    )


@pytest.mark.hasty
def test_a_study_of_ten_objectives_ends_on_a_published_facet():
    problem = load_problem(public_data("vlp/10-12-844-a.vlp"))
    lines = public_data("vlp/10-12-844-a.res").read_text().splitlines()
    facets = np.array(
        [[float(Fraction(word)) for word in line.split()[1:]] for line in lines if line[:1] == "F"]
    )
    result = prefnet.solve(problem, simulated(problem), **QUICK["ensemble"])
    assert (facets @ np.r_[result.z, 1]).min() == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("ex01", prefnet.UnboundedError, "f1"),
        ("ex02", prefnet.InfeasibleError, "row"),
        ("ex04", prefnet.UnboundedError, "f1"),
        ("ex05", PrefnetError, "ordering cone"),
    ],
)
def test_bensolve_examples_that_have_no_answer(name, error, message):
    with pytest.raises(error, match=message):
        prefnet.ranges(load_problem(public_data(f"vlp/{name}.vlp")))


def test_a_box_of_343_variables_and_an_empty_objective():
    box = load_problem(public_data("vlp/ex10.vlp"))
    assert prefnet.ranges(box).ideal == pytest.approx(
        box.matrices.costs.toarray().clip(max=0).sum(axis=1)
    )
    mixed = load_problem(public_data("lp/momilp_3obj_20con_10int_10bin_1dat.lp"))
    listed = np.loadtxt(
        public_data("lp/momilp_3obj_20con_10int_10bin_1dat_nds.csv"), delimiter=",", skiprows=1
    )
    assert prefnet.ranges(mixed).ideal == pytest.approx(listed[:, 1:4].min(axis=0))


@pytest.mark.parametrize(("objectives", "variables"), [("pp", "ab"), ("pq", "aa")])
def test_no_format_can_give_a_name_twice(objectives, variables):
    program = prefnet.Problem.linear(np.eye(2), bounds=(0, 1)).program
    with pytest.raises(PrefnetError, match="twice"):
        LinearModel(tuple(map(Objective, objectives)), tuple(variables), program).problem()

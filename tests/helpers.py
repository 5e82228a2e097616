"""Truths to test against, computed without the subproblem layer."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import prefnet
from prefnet.benchmark import value_function
from tests.haste import hastened

ROOT = Path(__file__).resolve().parents[1]
CASES, EXAMPLES = ROOT / "tests" / "cases", ROOT / "examples"
METHODS = [
    "ensemble",
    "ffann",
    "tchebycheff",
    "reference-point",
    "nimbus",
    "acp",
    "aksoy",
    "cones",
    "reduced-gradient",
    "utopian",
]
FIRST_METHODS = [m for m in METHODS if m not in ("reference-point", "nimbus")]  # in version 1
# Fewer rounds and iterations, for tests that are not about quality.
QUICK = {
    "ensemble": {"rounds": 2, "candidates": 4, "members": 4, "max_iter": 9},
    "ffann": {"rounds": 2, "candidates": 4, "max_iter": 15},
    "tchebycheff": {"rounds": 2, "candidates": 4},
    "reference-point": {"rounds": 2},
    "nimbus": {"rounds": 2},
    "aksoy": {"tolerance": 0.1},
    "reduced-gradient": {"rounds": 4},
}


def public_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is not beside the checkout")
    return path


def write(name, content):
    path = Path(name)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def simulated(problem, name="l2", **options):
    return prefnet.SimulatedDM(value_function(name, problem, "random", seed=1), **options)


def run(study, person, answers=None):
    """Answer up to `answers` questions, and return them."""
    asked = []
    while len(asked) != answers and (question := study.ask()) is not None:
        asked.append(question)
        study.tell(person.answer(question))
    return asked


def begin_or_resume(problem, person):
    """Runs the study in "s.json" to its end, in a process that may be killed before."""
    with hastened():
        if Path("s.json").exists():
            study = prefnet.Study.load("s.json", problem=problem)
        else:
            study = prefnet.Study(problem, "tchebycheff", path="s.json", rounds=3)
        run(study, person)


def contested_study():
    """A finished study in "s.json", and the label of a poor row that a slip rated highest."""
    angles = np.linspace(0, np.pi / 2, 60)
    rows = "".join(f"row {i},{np.cos(a)},{np.sin(a)}\n" for i, a in enumerate(angles))
    problem = prefnet.Problem.from_table(
        write("rows.csv", "name,a,b\n" + rows), ["a", "b"], [], "name"
    )
    study = prefnet.Study(problem, path="s.json", rounds=3)
    run(study, prefnet.SimulatedDM(lambda z: z.min(axis=-1), resolution=5))
    question, ratings = study.history[0]
    worst = int(np.argmin(ratings))
    study.revise(0, [100 if i == worst else rating for i, rating in enumerate(ratings)])
    return study, problem.label_of(question.x[worst])


def assert_learned(problem, quality, reached, least):
    """`reached` is at least `least`, which asking nothing falls clearly short of."""
    unasked = quality(prefnet.Study(problem, "tchebycheff").finish().z)
    assert 100 - unasked > 2 * (100 - least), f"{unasked:.1f} needs no answers"
    assert reached >= least, f"only {reached:.2f}"


def shown_solutions(questions):
    """The options that a method claims to be nondominated solutions."""
    return [z for q in questions for z, i in zip(q.options, q.ids, strict=True) if i is not None]


def pareto(points):
    points = np.unique(np.asarray(points, dtype=float), axis=0)
    return np.array([p for p in points if (points >= p).all(axis=1).sum() == 1])


def is_among(z, points, tolerance=1e-6):
    return bool((np.abs(np.asarray(points) - z).max(axis=1) <= tolerance).any())


def small_integer_program(seed, objectives=2, items=7):
    """A problem with small coefficients, so with ties and collinear points, and its front."""
    rng = np.random.default_rng(seed)
    costs, rows = rng.integers(-2, 5, (objectives, items)), rng.integers(1, 5, (2, items))
    costs[1] = rng.integers(0, 3, items) + 2 - costs[0]
    limits = rows.sum(axis=1) * 2 // 3
    grid = np.array(list(itertools.product((0, 1), repeat=items)))
    problem = prefnet.Problem.linear(costs, rows, limits, bounds=(0, 1), integer=True)
    return problem, pareto(grid[(grid @ rows.T <= limits).all(axis=1)] @ costs.T)


def assert_efficient(problem, z, tolerance=1e-5):
    """By SciPy: `z` is attainable in a linear problem, and nothing dominates it."""
    linear, found = problem.matrices, prefnet.ranges(problem)
    span = np.abs(found.ideal - found.nadir)
    scale = problem.signs / np.where(span > 0, span, 1)
    gains, floors = linear.costs.toarray() * scale[:, None], (z - linear.constants) * scale
    region = linear.region
    constraints = [optimize.LinearConstraint(gains, floors - 1e-9)]
    if region.row_names:
        constraints.append(
            optimize.LinearConstraint(region.matrix, region.row_lower, region.row_upper)
        )
    best = optimize.milp(
        -gains.sum(axis=0),
        constraints=constraints,
        bounds=optimize.Bounds(region.lower, region.upper),
        integrality=region.integer,
        options={"mip_rel_gap": 0},
    )
    assert best.success, f"{z} is not attainable"
    assert -best.fun - floors.sum() <= tolerance, f"{z} is dominated"


def assert_feasible(problem, result):
    linear = problem.matrices
    matrix, lower, upper = linear.region.limits_with_bounds()
    assert (matrix @ result.x >= lower - 1e-6).all()
    assert (matrix @ result.x <= upper + 1e-6).all()
    assert (result.x == result.x.round())[linear.region.integer].all()
    assert linear.costs @ result.x + linear.constants == pytest.approx(result.z)

"""The optimum of any torch module, over each kind of problem, against an independent truth."""

import cvxpy as cp
import numpy as np
import pytest
import torch
from torch import nn

import prefnet
from experiments import random_networks as cases
from prefnet import InfeasibleError, PrefnetError, Problem, UnboundedError, optimize
from prefnet.benchmark import paper_example
from prefnet.optimization import operations
from tests.helpers import assert_feasible
from tests.methods.test_paper_1996 import printed_network, scaled_subproblems


class Formula(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, z):
        return self.function(z)


def near(target, order=2):
    distance = torch.square if order == 2 else torch.abs
    return Formula(lambda z: -distance(z - z.new_tensor(target)).sum(1))


def has_note(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize("seed", range(12))
def test_a_piecewise_linear_optimum_is_exact_and_its_bound_holds(seed):
    case = cases.piecewise_case(seed)
    problem, truth, scale = case.program.problem(), case.truth(), case.scale()
    found = optimize(problem, case.network)
    assert_feasible(problem, found)
    assert found.value == pytest.approx(cases.values_at(case.network, found.z[None])[0])
    assert found.value == pytest.approx(truth, abs=1e-5 * scale)
    assert truth <= found.bound <= truth + 1e-4 * scale


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
def test_a_named_solver_gives_the_same_optimum(solver):
    case = cases.piecewise_case(1)
    found = optimize(case.program.problem(), case.network, solver=solver)
    assert (found.value, found.bound) == pytest.approx((case.truth(),) * 2, abs=1e-5)


def test_limits_bind_as_in_brute_force():
    case = cases.piecewise_case(4)
    problem, points = case.program.problem(), case.program.every_point()
    values, gains = cases.values_at(case.network, points), problem.signs[0] * points[:, 0]
    floor = (gains[values.argmax()] + gains.max()) / 2
    found = optimize(problem, case.network, limits={"f1": problem.signs[0] * floor})
    assert values.max() > found.value == pytest.approx(values[gains >= floor].max())
    with pytest.raises(InfeasibleError, match="within the limits"):
        optimize(problem, case.network, limits={"f1": problem.signs[0] * (gains.max() + 1)})


def test_at_the_time_limit_the_best_so_far_comes_with_a_true_bound():
    program = cases.random_program("integer", 9, 0)
    torch.manual_seed(0)
    network = cases.Perceptron(program.box(), (96, 96, 96), nn.ReLU, skips=False)
    found = optimize(program.problem(), network, time_limit=1)
    assert_feasible(program.problem(), found)
    assert found.value <= cases.values_at(network, program.every_point()).max() + 1e-9 < found.bound
    assert has_note(found, "time limit")


@pytest.mark.parametrize("kind", ["linear", "integer"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_smooth_network_is_searched_as_well_as_densely(kind, seed):
    case = cases.trained_case(kind, (16, 16), nn.Tanh, seed)
    values, best = cases.dense_search(case.program, case.network, np.random.default_rng(0))
    found = optimize(case.program.problem(), case.network)
    assert_feasible(case.program.problem(), found)
    assert found.value >= best - 0.003 * (best - values.min())
    assert found.bound is None
    assert has_note(found, "local search")


def test_the_1996_papers_printed_network_reaches_its_maximum():
    scaled, network = scaled_subproblems(), printed_network()
    ideal, span = torch.tensor(scaled.ideal), torch.tensor(scaled.span)
    found = optimize(paper_example(), Formula(lambda z: network(1 + (z - ideal) / span)[0]))
    assert found.value == pytest.approx(0.51477, abs=1e-5)
    assert found.z == pytest.approx((18.556, -3.786, 23.719), abs=5e-3)


def conic(constraint, objectives=lambda x: x, **options):
    x = cp.Variable(2, bounds=[0, 10], **options)
    goals = {name: cp.Maximize(own) for name, own in zip("ab", objectives(x), strict=True)}
    return Problem.from_cvxpy(goals, [constraint(x)])


def functions(**options):
    goals = [lambda x: x[0], lambda x: x[1]]
    return Problem.from_functions(
        goals, [(0, 10)] * 2, constraints=[lambda x: x @ x - 100], **options
    )


GRID = np.array([(a, b) for a in range(11) for b in range(11) if a * a + b * b <= 100], dtype=float)
# In each, (3, 4) is attainable and dominated, and (6, 8) is on the front.
PROBLEMS = {
    "table": lambda: Problem.from_points(GRID),
    "linear": lambda: Problem.linear(np.eye(2), [[3, 4]], [50]),
    "integer": lambda: Problem.linear(np.eye(2), [[3, 4]], [50], integer=True),
    "listed integers": lambda: Problem.linear(np.eye(2), [[3, 4]], [50], None, None, (0, 20), True),
    "piecewise-linear rows": lambda: conic(lambda x: cp.abs(x) @ [3, 4] <= 50),
    "piecewise-linear objectives": lambda: conic(
        lambda x: x @ [3, 4] <= 50, lambda x: [cp.minimum(x[0], 9), x[1]]
    ),
    "convex rows": lambda: conic(lambda x: cp.norm(x) <= 10),
    "convex objectives": lambda: conic(
        lambda x: x @ [1, 1] <= 10, lambda x: [10**0.5 * cp.sqrt(own) for own in x]
    ),
    "integer convex": lambda: conic(lambda x: cp.sum_squares(x) <= 100, integer=True),
    "mixed convex": lambda: conic(lambda x: cp.norm(x) <= 10.00001, integer=[(0,)]),
    "nonconvex": functions,
    "mixed nonconvex": lambda: functions(integer=[True, False]),
    "simulator": lambda: Problem.from_simulator(
        lambda x: x, [(0, 10)] * 2, ["max"] * 2, 300, constraints=lambda x: x @ x - 100
    ),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_every_kind_of_problem_is_searched_behind_its_front_too(kind):
    problem, tolerance = PROBLEMS[kind](), 0.2 if kind == "simulator" else 5e-3
    inside = optimize(problem, near([3, 4]))
    assert inside.z == pytest.approx([3, 4], abs=tolerance)
    assert has_note(inside, "Another solution is as good in every objective")
    assert inside.bound is None or inside.bound >= 0
    beyond = optimize(problem, near([9, 12]))
    assert beyond.z == pytest.approx([6, 8], abs=tolerance)
    assert kind == "simulator" or not has_note(beyond, "Another solution")
    limited = optimize(problem, near([3, 4]), limits={0: 5})
    assert limited.z == pytest.approx([5, 4], abs=tolerance)
    assert limited.z[0] >= 5


@pytest.mark.parametrize("kind", [kind for kind in PROBLEMS if kind != "simulator"])
def test_kinks_are_found_on_every_kind_of_problem(kind):
    found = optimize(PROBLEMS[kind](), near([3, 4], order=1))
    assert found.z == pytest.approx([3, 4], abs=0.02)
    is_proved = kind in ("table", "linear", "integer", "listed integers", "integer convex")
    is_proved |= kind == "piecewise-linear rows"
    assert found.bound == (pytest.approx(0, abs=1e-4) if is_proved else None)


def test_of_equally_good_solutions_a_nondominated_one_is_taken():
    for kind in ("table", "linear", "convex rows"):
        found = optimize(PROBLEMS[kind](), Formula(lambda z: z[:, 0].clamp(max=6)))
        assert found.z[0] >= 6 - 1e-6
        assert np.linalg.norm(found.z) > 9.8
        assert not has_note(found, "Another solution")


DIET = Problem.linear(np.eye(2), [[-1, -2], [-2, -1]], [-6, -6], sense="min", names=["fat", "cost"])


def test_objectives_that_can_get_worse_without_end():
    concave = optimize(DIET, near([5, 7], order=1))
    assert (*concave.z, concave.bound) == pytest.approx((5, 7, 0), abs=1e-5)
    bumpy = Formula(lambda z: (z[:, 0] - 2).abs().clamp(max=1) - z.sum(1))
    found = optimize(DIET, bumpy)
    assert (found.value, found.bound) == (pytest.approx(-3.5), None)
    assert has_note(found, "A proof needs a limit")
    assert optimize(DIET, bumpy, limits={"fat": 50, "cost": 50}).bound == pytest.approx(
        -3.5, abs=1e-3
    )
    for rising in (lambda z: z[:, 1] - z[:, 0], lambda z: z[:, 1].sqrt(), lambda z: z[:, 1].abs()):
        with pytest.raises(UnboundedError, match="model's value"):
            optimize(DIET, Formula(rising))


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_the_module_is_left_as_it_was_and_may_be_of_any_make():
    torch.manual_seed(0)
    module = nn.Sequential(
        nn.BatchNorm1d(2), nn.Linear(2, 9), nn.ReLU(), nn.Dropout(), nn.Linear(9, 1)
    )
    before = {name: own.clone() for name, own in module.state_dict().items()}
    problem = PROBLEMS["linear"]()
    with torch.inference_mode():
        found = optimize(problem, module)
    assert module.training
    assert all(torch.equal(own, before[name]) for name, own in module.state_dict().items())
    assert all(own.requires_grad and own.grad is None for own in module.parameters())
    assert module.eval()(torch.tensor(found.z[None]).float()).item() == pytest.approx(found.value)
    assert optimize(problem, torch.jit.script(module)).bound == pytest.approx(found.bound)
    by_numpy = Formula(lambda z: -np.square(z.detach().numpy() - [3, 4]).sum(1))
    assert optimize(problem, by_numpy).z == pytest.approx([3, 4], abs=1e-2)


def test_a_wrong_translation_is_noticed_and_proves_nothing(monkeypatch):
    monkeypatch.setitem(operations.KINKS, "abs", operations.KINKS["relu"])
    found = optimize(PROBLEMS["linear"](), near([3, 4], order=1))
    assert (*found.z, found.bound) == (pytest.approx(3, abs=0.02), pytest.approx(4, abs=0.02), None)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (nn.Linear(3, 1), {}, r"failed on an input of shape \(5, 2\)"),
        (nn.Linear(2, 2), {}, "one value"),
        (Formula(lambda z: z[:, 0].softmax(0)), {}, "across"),
        (Formula(lambda z: torch.rand(len(z))), {}, "random"),
        (Formula(lambda z: (-1 - z[:, 0]).log()), {}, "no finite value"),
        (prefnet.Utility(), {}, "model that fit made"),
        (nn.Linear, {}, "must be a fitted model"),
        (nn.Linear(2, 1), {"group": "a"}, "leave out group"),
        (nn.Linear(2, 1), {"limits": {"f3": 1}}, "no objective"),
        (nn.Linear(2, 1), {"time_limit": 0}, "time_limit"),
    ],
)
@pytest.mark.parametrize("kind", ["table", "linear"])
def test_what_cannot_be_optimised_is_refused(kind, model, options, message):
    with pytest.raises(PrefnetError, match=message):
        optimize(PROBLEMS[kind](), model, **options)


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("most", [1e3, 1e7])
def test_loose_bounds_do_not_blur_the_optimum(most, integer):
    problem = Problem.linear(np.eye(2), [[-1, -1]], [-1], None, None, (0, most), integer, "min")
    assert optimize(problem, Formula(lambda z: -z[:, 0] - 3 * z[:, 1])).value == pytest.approx(-1)
    hills = Formula(lambda z: torch.maximum(1 + near([3, 0], 1)(z), 2 + near([5, 7], 1)(z)))
    found = optimize(problem, hills)
    assert (found.value, found.bound) == pytest.approx((2, 2), abs=0.01)
    assert optimize(problem, near([5, 7])).z == pytest.approx([5, 7], abs=0.01)


def test_a_big_m_does_not_blur_the_optimum():
    bounds, costs = [(0, None), (0, 1)], [[1, 0], [0.1, 5]]
    problem = Problem.linear(costs, [[1, -1e9]], [0], None, None, bounds, [0, 1], ["max", "min"])
    found = optimize(problem, Formula(lambda z: z[:, 0].clamp(max=10) - z[:, 1]))
    assert found.value == pytest.approx(4)
    assert found.bound >= 4


def test_a_limit_that_is_met_exactly_is_met():
    items = Problem.linear([[1], [1.1]], bounds=(0, 10), integer=True, sense=["max", "min"])
    assert optimize(items, Formula(lambda z: z[:, 0]), limits={"f2": 3.3}).x[0] == 3
    x = cp.Variable(2, bounds=[-9, 9])
    goals = {"sum": cp.Maximize(cp.sum(x)), "squares": cp.Minimize(cp.sum_squares(x - 1))}
    found = optimize(Problem.from_cvxpy(goals), near([9, 0]), limits={"squares": 0})
    assert found.z == pytest.approx([2, 0], abs=0.01)


def test_a_plateau_is_no_endless_rise():
    assert optimize(DIET, Formula(lambda z: -z[:, 1].tanh())).z == pytest.approx([6, 0])
    assert optimize(DIET, Formula(lambda z: (0.5 - z[:, 1]).relu())).z == pytest.approx([6, 0])


def test_a_lone_feasible_point_is_proved():
    found = optimize(Problem.linear(np.eye(2), bounds=(2, 2)), near([3, 4], order=1))
    assert (found.value, found.bound, found.notes) == (-3, pytest.approx(-3), ())

import math

import numpy as np
import pytest

import prefnet
from solvers.formulas.expression import evaluate
from solvers.formulas.parser import parse_expression, parse_relations
from tests.helpers import write

NAMES = {"x": 0, "y": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3*x - y/4", 7.25),
        ("-x^2", -4),
        ("2^x^y", 256),
        ("x ** -1", 0.5),
        ("x / y / 2", 1 / 3),
        ("2x + 3(y - 1)", 10),
        ("1e1x", 20),
        ("2 × x − y²", -5),
        ("sqrt(x*8) + exp(0) + log(y) + abs(x - y)", 6 + math.log(3)),
        ("min(x, y, 1) + max(x, y)", 4),
        ("x*y*x", 12),
    ],
)
def test_values(text, expected):
    assert evaluate(parse_expression(text, NAMES), np.array([2.0, 3.0])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + yy <= 1", 'unknown name "yy" at character 5.*Did you mean "y"'),
        ("gamma(x) <= 1", 'unknown function "gamma"'),
        ("x + * y <= 1", r'unexpected "\*" at character 5'),
        ("(x + y", "never closed at character 1"),
        ("x <=", "ends too early"),
        ("x + y", "needs <=, >= or ="),
        ("x < 1", "strict"),
        ("1,5*x <= 1", "decimal point"),
        ("x y <= 1", "operator"),
        ("1/2x <= 1", "ambiguous"),
        ("x/0 <= 1", "division by zero"),
        ("x <= log(-1)", "no finite value"),
        ("x <= 9^9^9^9", "no finite value"),
        ("1e999*x <= 1", "too large"),
        ("__import__('os').getcwd() <= 1", "unknown function"),
        ("(" * 5000 + "x", "limit of 60"),
        ("-" * 5000 + "x", "limit of 60"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_say_where(text, message):
    with pytest.raises(prefnet.PrefnetError, match=message):
        parse_relations(text, NAMES)


def test_a_chain_is_two_constraints():
    point = np.array([2.0, 3.0])
    assert [evaluate(r.expression, point) for r in parse_relations("1 ≤ x + y ≤ 9", NAMES)] == [
        -4,
        -4,
    ]


def test_a_sum_of_ten_thousand_terms_stays_flat():
    names = {f"x{i}": i for i in range(10_000)}
    expression = parse_expression(" + ".join(f"{i}*x{i}" for i in range(10_000)), names)
    assert evaluate(expression, np.ones(10_000)) == 10_000 * 9_999 / 2


@pytest.mark.parametrize(
    ("formula", "lower", "kind", "least"),
    [
        ("x*x + 1", -2, "convex", 1),
        ("(x - 1)^4 + abs(x - 1)", -2, "convex", 0),
        ("max(x, -2*x) - sqrt(x + 4)", -2, "convex", -2),
        ("1/x + 2^x - 2^x", 1, "nonconvex", 0.5),
        ("1/x", 1, "convex", 0.5),
        ("x^3", 1, "convex", 1),
        # cvxpy's own x^3 would quietly keep x at or above 0.
        ("x^3", -2, "nonconvex", -8),
    ],
)
def test_convexity_is_claimed_only_where_it_holds(formula, lower, kind, least):
    text = f"[variables]\nx = {{ min = {lower}, max = 2 }}\n"
    text += f'[objectives]\na = {{ min = "{formula}" }}\nb = {{ max = "x" }}'
    problem = prefnet.load_problem(write("p.toml", text))
    assert (problem.kind, prefnet.ranges(problem).ideal[0]) == (
        kind,
        pytest.approx(least, abs=1e-5),
    )


def test_random_formulas_give_only_results_or_our_errors():
    rng, outcomes = np.random.default_rng(0), set()
    pieces = [*"xy()+-*/^,.2e0 ", "**", "sqrt(", "log(", "min(", "abs(", "1e308", "<=", "²", "−"]
    for _ in range(3000):
        text = "".join(rng.choice(pieces, rng.integers(1, 9)))
        goals = f'a = {{ max = "{text}" }}\nb = {{ min = "x" }}'
        variables = "x = { min = 1, max = 2 }\ny = { min = 0, max = 3 }"
        try:
            path = write("p.toml", f"[variables]\n{variables}\n[objectives]\n{goals}")
            outcomes.add(prefnet.load_problem(path).kind)
        except prefnet.PrefnetError:
            outcomes.add("refused")
    assert outcomes == {"linear", "convex", "nonconvex", "refused"}

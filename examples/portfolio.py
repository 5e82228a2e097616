"""A portfolio from a cvxpy model, with made-up figures and a simulated investor.

The preference learned in the study is then used again, under a new constraint.
"""

import cvxpy as cp
import numpy as np

import prefnet

assets = ["bonds", "property", "utilities", "industry", "technology", "renewables"]
returns = np.array([2.5, 4.8, 5.2, 7.0, 9.5, 7.8])
volatility = np.array([4.0, 11.0, 12.0, 17.0, 25.0, 24.0])
carbon = np.array([40.0, 90.0, 420.0, 310.0, 60.0, 15.0])
correlation = 0.3 + 0.7 * np.eye(len(assets))
factor = np.linalg.cholesky(correlation * np.outer(volatility, volatility)).T

share = cp.Variable(len(assets), nonneg=True, name="share")
outcomes = [returns @ share, cp.norm(factor @ share), carbon @ share]
limits = [cp.sum(share) == 1, share <= 0.5]
problem = prefnet.Problem.from_cvxpy(
    {
        "return": cp.Maximize(outcomes[0]),
        "risk": cp.Minimize(outcomes[1]),
        "carbon": cp.Minimize(outcomes[2]),
    },
    limits,
    units=["%", "%", "t/MEUR"],
    name="Portfolio",
)

investor = prefnet.SimulatedDM(lambda z: z[..., 0] - 0.02 * z[..., 1] ** 2 - 0.005 * z[..., 2])
result = prefnet.solve(problem, investor, model="concave", rounds=3)
print(result)
print(dict(zip(assets, result.x.round(2).tolist(), strict=True)))

cautious = cp.Problem(cp.Maximize(result.model.to_cvxpy(outcomes)), [*limits, share[0] >= 0.4])
# The network is many exponential cones, on which Clarabel does better with shorter steps.
cautious.solve(solver=cp.CLARABEL, max_step_fraction=0.8, tol_gap_abs=1e-5, tol_gap_rel=1e-5)
print("With at least 40% in bonds:", dict(zip(assets, share.value.round(2).tolist(), strict=True)))

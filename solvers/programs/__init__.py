"""The ways a problem can be stated: a table, matrices, formulas, cvxpy or torch."""

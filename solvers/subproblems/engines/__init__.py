"""The calls to HiGHS, SCIP and cvxpy."""

"""The back end for linear and piecewise-linear programs."""

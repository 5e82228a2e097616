"""Restating a linear program so that a solver's tolerances are harmless."""

"""Multi-objective problems and their optimisation. The public names are in `prefnet`."""

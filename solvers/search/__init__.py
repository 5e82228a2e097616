"""Finding solutions: the ranges, well-spread samples, and the maximum of a surrogate."""

"""The back end for curved convex programs."""

"""The back ends that scan a list of solutions."""

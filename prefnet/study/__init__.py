"""A study, its record, its file and its result."""

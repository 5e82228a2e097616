"""Several people who decide together: a study for each, and one more search."""

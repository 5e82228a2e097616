"""The page for the decision maker, and the report."""

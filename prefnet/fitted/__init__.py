"""A fitted model: its predictions, scores, part-worths and file."""

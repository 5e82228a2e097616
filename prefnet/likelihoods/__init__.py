"""Distributions over answers, given a model's values. Each kind has one `log_prob`."""

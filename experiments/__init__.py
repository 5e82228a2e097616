"""The papers' studies and the benchmarks. From the checkout: python -m experiments.NAME."""

"""Spending a simulator's calls: where, on which workers, and the list of those made."""

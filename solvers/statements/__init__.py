"""The ways to state a problem: a table, a program or a simulator."""

"""Objectives and constraints written as text."""

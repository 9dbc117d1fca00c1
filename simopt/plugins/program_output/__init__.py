"""Reads a program's result from what it printed or wrote, and refuses where the result cannot be known."""

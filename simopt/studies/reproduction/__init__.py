"""Recomputes the papers' tables and sets each printed value beside ours."""

"""Runs methods against each other and scores them."""

"""Carries a job, and the state of the user's modules that it reads, to another process."""

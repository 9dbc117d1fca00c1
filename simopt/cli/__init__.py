"""The simopt command."""

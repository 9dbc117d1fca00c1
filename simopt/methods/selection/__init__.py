"""Methods that run a given list of scenarios."""

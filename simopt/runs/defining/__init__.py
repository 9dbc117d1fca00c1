"""From what a user gave to a checked plan of a run."""

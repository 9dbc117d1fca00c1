"""Which fresh replications to run once a search has proposed its plans, and what they then show."""

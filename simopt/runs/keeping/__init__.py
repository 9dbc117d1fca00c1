"""A run's folder and store: claiming, resuming, writing and reading them."""

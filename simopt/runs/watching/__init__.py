"""Following a run as it goes."""

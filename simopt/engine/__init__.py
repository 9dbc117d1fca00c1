"""Random streams, workers, the run store and the one loop that drives every method."""

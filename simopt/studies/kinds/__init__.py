"""One module for each kind of study that an experiment file can ask for."""

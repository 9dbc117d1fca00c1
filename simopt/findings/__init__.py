"""What the replications of a study show, as an assessment and its findings. No files, and no simulator."""

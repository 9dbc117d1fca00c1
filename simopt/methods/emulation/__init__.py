"""Sequential designs for a globally accurate model."""

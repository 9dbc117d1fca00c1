"""One-shot designs on the unit cube."""

"""Sequential designs: an accurate model of the whole space from few runs."""

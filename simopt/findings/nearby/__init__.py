"""What a run shows of the plans around its answer, without simulating them."""

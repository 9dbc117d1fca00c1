"""Studies that ask something else than for the best plan. Each is a method on the same loop."""

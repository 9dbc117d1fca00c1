"""How far each parameter can move, with the others as usual, before a plan breaks its limits."""

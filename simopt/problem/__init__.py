"""What is to be solved: variables, constraints, the simulator contract and observations."""

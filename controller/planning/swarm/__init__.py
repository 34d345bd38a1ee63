"""`milp-pso` and `pso`: the particle swarms."""

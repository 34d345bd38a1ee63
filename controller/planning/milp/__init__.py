"""`milp`: the mixed-integer programme at a constant efficiency."""

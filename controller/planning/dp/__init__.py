"""`dp`: a dynamic programme on the nonlinear model, and its lower bound."""

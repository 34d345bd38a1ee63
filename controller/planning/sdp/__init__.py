"""`sdp`: a stochastic dynamic programme, whose answer is a policy."""

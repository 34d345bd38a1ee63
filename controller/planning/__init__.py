"""The planning problem, its evaluator, and the planners."""

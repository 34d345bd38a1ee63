"""From a plan, a policy or a rule to the request of one tick."""

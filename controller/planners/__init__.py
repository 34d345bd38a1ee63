"""The planning methods. `registry.make_planner` builds one by name."""

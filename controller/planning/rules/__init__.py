"""The dispatch rules, which look only at the present."""

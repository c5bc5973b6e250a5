"""Solve until the hot spots and the probes are accurate; `steps.py` has the plan."""

"""`DriftOptimizer` in Ax, for any experiment with one objective."""

"""Studies built on estimates: sweeps, Pareto regions, optimization and recovery."""

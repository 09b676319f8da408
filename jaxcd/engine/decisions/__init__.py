"""Which links a node swaps: what a policy sees, and the tables that it reads."""

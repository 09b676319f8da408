"""What the searches share: objectives, minimums, gradient ascent and Pareto dominance."""

"""The best protocol for a network's demands."""

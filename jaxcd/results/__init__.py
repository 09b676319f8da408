"""Results as labelled datasets, and their files."""

"""The compiled loops over slots. They know no measure by name."""

"""What is read from each slot, and the measures that follow from it."""

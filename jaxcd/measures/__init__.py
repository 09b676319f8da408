"""What is read from a slot, and what follows from it."""

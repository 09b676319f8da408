"""The simulator: the transition of one slot, and all that repeats it. Start at `slot.py`."""

"""The transition: one time slot, in pure JAX. Start at `slot.py`."""

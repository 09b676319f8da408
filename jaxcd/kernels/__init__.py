"""The loops over slots, in pure JAX."""

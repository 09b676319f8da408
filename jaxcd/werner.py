"""Werner states: fidelity under storage and swaps, and the cutoff that protects it."""

from jaxcd.model.werner import fidelity_after_storage, fidelity_after_swap, safe_cutoff

__all__ = ["fidelity_after_storage", "fidelity_after_swap", "safe_cutoff"]

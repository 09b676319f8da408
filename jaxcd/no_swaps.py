"""The exact steady state at q = 0 with a long cutoff."""

from jaxcd.model.no_swaps import distribution, metrics

__all__ = ["distribution", "metrics"]

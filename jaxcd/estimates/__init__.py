"""Estimates with error bars: traces, the steady state and its derivatives."""

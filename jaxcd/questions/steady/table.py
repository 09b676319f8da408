"""The tables of a steady state, which other commands print as well."""

from jaxcd.results.tables.steady_tables import tables

__all__ = ["tables"]

"""A frontier is printed as a sweep is, with a row for each point."""

from jaxcd.questions.sweep.table import tables

__all__ = ["tables"]

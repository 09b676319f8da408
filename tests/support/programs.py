"""Counting the programs that a command needs, whether or not a cache already holds them."""

import contextlib

import pytest

from jaxcd.engine.running import compiler


@contextlib.contextmanager
def programs_used():
    used, executable = set(), compiler._executable
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "_executable", lambda *x: used.add(x) or executable(*x))
        yield used

"""The checks of `scripts/benchmark device` can fail."""

import math

import jax
import pytest
import xarray as xr

from benchmarks import device
from benchmarks.measuring import Options
from jaxcd.engine.running.devices import is_accelerator


def result(v, error=0.01):
    return xr.Dataset({"v": ("node", [1.0, v]), "v_se": ("node", [0.01, error])})


@pytest.mark.parametrize(
    ("found", "expected", "must_be_identical", "passes"),
    [
        (result(2), result(2), True, True),
        (result(2 + 1e-12), result(2), True, False),
        (result(2.03), result(2), False, True),
        (result(2.1), result(2), False, False),
        (result(2.2, error=9), result(2), False, False),
        (result(2.03) / 1e3 + 1, result(2) / 1e3 + 1, False, False),  # the errors are near 1
        (result(math.nan), result(2), False, False),
        (result(2)[["v"]] + 0.01, result(2)[["v"]], False, False),
        (result(2) * math.nan, result(2) * math.nan, False, False),
    ],
)
def test_a_verdict(found, expected, must_be_identical, passes):
    assert device.verdict(found, expected, must_be_identical)[0] == passes


def test_a_kernel_that_differs_on_the_accelerator_fails_the_run(monkeypatch, capsys):
    def faulty(*_):
        return result(3 if is_accelerator(jax.devices()[0]) else 2)

    monkeypatch.setattr(device, "KERNELS", {"sound": lambda *_: result(2), "faulty": faulty})
    device.checks_and_times(Options([], ["sound"], brief=True))
    assert "1 of 1 checks passed" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="1"):
        device.checks_and_times(Options([], ["sound", "faulty"], brief=True))
    assert "FAILED | not identical in v |" in capsys.readouterr().out


def test_a_check_that_there_is_no_time_for_fails(monkeypatch, capsys):
    def endless(*_):
        while True:
            pass

    monkeypatch.setattr(device, "KERNELS", {"endless": endless})
    monkeypatch.setattr(device, "_SECONDS", 0.05)
    with pytest.raises(SystemExit, match="1"):
        device.checks_and_times(Options([], ["endless"], brief=True))
    assert "FAILED | out of time" in capsys.readouterr().out


def test_an_error_fails_its_check_and_leaves_the_next_to_run(monkeypatch, capsys):
    kernels = {"broken": lambda *_: 1 / 0, "sound": lambda *_: result(2)}
    monkeypatch.setattr(device, "KERNELS", kernels)
    with pytest.raises(SystemExit, match="1"):
        device.checks_and_times(Options([], list(kernels), brief=True))
    printed = capsys.readouterr().out
    assert "FAILED | ZeroDivisionError" in printed and "1 of 2 checks passed" in printed

"""The table of --table."""

import csv

import numpy as np
import pytest

import jaxcd
from jaxcd.cli import main
from tests.plot.made_up import made_up
from tests.support.stats import DATA

pytestmark = pytest.mark.lowest_versions
NETWORK = jaxcd.Network.from_edges([("=1+1", "b,c"), ("b,c", "007")])
ENDS = [("=1+1", "007"), ("b,c", "007")]


def result_of(rates=(0.2, 1), axes=(), **settings):
    model = jaxcd.Model(NETWORK, demands=dict(zip(ENDS, rates, strict=True)), **settings)
    shape, dims = [*map(len, dict(axes).values()), 2], (*dict(axes), "demand")
    values = {"rate": [0.1, 0.3], "service": [0.5, 0.3], "wait": [4.0, np.nan]}
    variables = {name: (dims, np.broadcast_to(x, shape)) for name, x in values.items()}
    return made_up("sweep" if axes else "steady_state", model, axes, ENDS, **variables)


def test_a_columns_name_carries_its_unit():
    timed, plain = jaxcd.table(result_of(slot_time="1ms")), jaxcd.table(result_of())
    columns = ["requested_hz", "rate_hz", "rate_hz_se", "service", "wait_s"]
    # The second demand has a request in every slot, so it has no requested rate and no share.
    expected = [[200, 100, 1, 0.5, 0.004], [np.nan, 300, 3, np.nan, np.nan]]
    np.testing.assert_allclose(timed[columns], expected)
    assert plain.loc[0, ["rate_per_slot", "wait_slots"]].tolist() == [0.1, 4]


def test_each_point_has_its_own_slot_time_and_requests():
    axes = {"slot_time": [0.001, 0.002]}
    rows = jaxcd.table(result_of(("200Hz", 0.4), axes, slot_time="1ms"))
    assert rows.slot_time_s.tolist() == [0.001, 0.001, 0.002, 0.002]
    np.testing.assert_allclose(rows.requested_hz, [200, 400, 200, 200])
    np.testing.assert_allclose(rows.rate_hz, [100, 300, 50, 150])


def test_names_stay_text(tmp_path):
    jaxcd.table(result_of(), path := tmp_path / "a.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(x["source"], x["target"]) for x in rows] == [("'=1+1", "007"), ("b,c", "007")]
    assert rows[1]["wait_slots"] == ""


def test_only_an_earlier_table_is_replaced_unasked(tmp_path, capsys):
    path, saved = tmp_path / "a.csv", str(DATA / "release_0.1.0" / "sweep.nc")
    path.write_text("from,to,rate\n")
    assert main(["steady", "chain:3", "--table", str(path)]) == 2
    assert "--overwrite" in capsys.readouterr().err and path.read_text() == "from,to,rate\n"
    assert main(["show", saved, "--table", str(path), "--overwrite"]) == 0
    assert main(["show", saved, "--table", str(path)]) == 0 and not capsys.readouterr().err
    assert main(["show", saved, "--table", str(path), "--out", str(path)]) == 2


@pytest.mark.parametrize("path", sorted(DATA.glob("release_*/*.nc")), ids=lambda x: str(x)[-24:])
def test_every_stored_result_has_a_row_for_each_demand_or_node(path):
    result = jaxcd.load(path)
    if "v" not in result:
        with pytest.raises(jaxcd.InputError, match="by demand or by node"):
            jaxcd.table(result)
        return
    name, rows = "service" if "demand" in result.dims else "v", jaxcd.table(result)
    known = rows[name].notnull().values
    stored = result.get(f"period_{name}", result[name])  # a recovery's table is by period
    assert len(rows) == stored.size and known.any() | ("demand" in result.dims)
    np.testing.assert_array_equal(rows[name][known], stored.values.ravel()[known])

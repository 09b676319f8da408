import csv
import json

import numpy as np
import pytest

import jaxcd
from tests.support.stats import DATA

pytestmark = pytest.mark.lowest_versions


def test_netcdf_comes_back_whole_and_can_be_run_again(tree, tmp_path):
    model = tree.replace(q=np.linspace(0, 1, 7), p_cons={(3, 4): 0.5, "default": 0.1})
    result = jaxcd.steady_state(model, 0.03, seed=2**62, pairs="leaves", out=tmp_path / "a.nc")
    loaded = jaxcd.load(tmp_path / "a.nc")
    assert loaded.identical(result) and loaded.converged.dtype == bool
    again = jaxcd.steady_state(
        jaxcd.model_of(loaded), seed=loaded.seed, **json.loads(loaded.settings)
    )
    assert again.identical(result)
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_format_1_still_opens():
    stored = jaxcd.load(DATA / "format1.nc")
    assert stored.format_version == 1 and stored.v.shape == (3, 7)
    assert jaxcd.model_of(stored.isel(q=1)).q == 0.6
    assert jaxcd.pareto(stored, "leaves").pareto.values.tolist() == [False, True, False]


def test_csv_is_tidy_and_names_stay_text(tree, tmp_path):
    names = ["=1+1", "-2", "@x", 'a,"b"', "é", "5", "6"]
    network = jaxcd.Network.from_edges([(names[a], names[b]) for a, b in tree.network.edges])
    result = jaxcd.sweep(tree.replace(network=network), q=[0.1, 0.2], out=tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["node"] for row in rows[:5]] == ["'=1+1", "-2", "'@x", 'a,"b"', "é"]
    assert [float(row["v"]) for row in rows] == result.v.values.ravel().tolist()
    assert rows[-1]["q"] == "0.2" and rows[-1]["format_version"] == "5"


@pytest.mark.parametrize("name", ["a.nc", "a.csv"])
def test_other_settings_are_never_overwritten_silently(tree, tmp_path, name):
    path = tmp_path / name
    for _ in range(2):
        jaxcd.evolve(tree, 10, 5, out=path)
    before = path.read_bytes()
    with pytest.raises(jaxcd.InputError, match="overwrite=True"):
        jaxcd.evolve(tree, 10, 5, seed=1, out=path)
    assert path.read_bytes() == before
    jaxcd.evolve(tree, 10, 5, seed=1, out=path, overwrite=True)
    assert path.read_bytes() != before


@pytest.mark.parametrize(
    ("name", "message"), [("no/a.nc", "no folder"), ("a.txt", "end in .nc"), ("", "folder")]
)
def test_a_bad_path_is_reported_before_the_work(tree, tmp_path, name, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.evolve(tree, 10**9, 10**6, out=tmp_path / name)


def test_files_that_are_no_results(q_sweep, tmp_path, file):
    q_sweep.assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    cut = file((DATA / "format1.nc").read_bytes()[:3000], "cut.nc")
    for path, message in [
        (tmp_path / "new.nc", "upgrade"),
        (cut, "not a complete"),
        (file("a,b"), "CSV"),
    ]:
        with pytest.raises(jaxcd.InputError, match=message):
            jaxcd.load(path)


@pytest.mark.parametrize("name", ["a.nc", "a.csv"])
def test_a_slice_does_not_replace_the_whole(q_sweep, tmp_path, name):
    for _ in range(2):
        jaxcd.save(q_sweep, tmp_path / name)
    with pytest.raises(jaxcd.InputError, match="other values"):
        jaxcd.save(q_sweep.isel(q=[0]), tmp_path / name)

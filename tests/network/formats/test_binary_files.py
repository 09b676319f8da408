import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import jaxcd
from jaxcd import Network, limits

pytestmark = pytest.mark.lowest_versions
PAIR = np.array([[0, 1], [1, 0]])


@pytest.fixture
def book(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"A cover page": []}).to_excel(writer, sheet_name="cover", index=False)
        for name, km in (("old", 1.234), ("new", 5)):
            links = pd.DataFrame({"from": ["#1"], "to": ["b"], "km": [km]})
            links.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return tmp_path / "book.xlsx"


def test_sheets_of_a_workbook(book):
    with pytest.warns(jaxcd.JaxcdWarning, match="left 'cover', 'new'.*part"):
        assert Network.load(book).channel_data["length"] == [1.234]
    network = Network.load(book, part="new")
    assert network.nodes == ("#1", "b") and network.channel_data["length"] == [5]
    with pytest.warns(jaxcd.JaxcdWarning, match="sheet 'old'"):
        assert network.with_hardware(book).channel_data["length"] == [1.234]


def test_a_workbook_without_the_extra_names_it(book, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(jaxcd.InputError, match=r"jaxcd\[xlsx\]"):
        Network.load(book)


def test_entities_are_refused_in_workbooks_and_gexf(book, file):
    declaration = '<!DOCTYPE g [<!ENTITY a "aa">]>'
    with zipfile.ZipFile(book, "a") as archive:
        archive.writestr("xl/other.xml", declaration)
    for path in (book, file(declaration + "<gexf>&a;</gexf>", "a.gexf")):
        with pytest.raises(jaxcd.InputError, match="entity"):
            Network.load(path)


def test_one_of_several_matrices_must_be_chosen(tmp_path):
    np.savez(tmp_path / "a.npz", hops=PAIR, km=7 * PAIR)
    with pytest.raises(jaxcd.InputError, match="hops, km; choose one with part"):
        Network.load(tmp_path / "a.npz")
    with pytest.warns(jaxcd.JaxcdWarning, match="not use 'hops'"):
        assert Network.load(tmp_path / "a.npz", part="km").channel_data["weight"] == [7]


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_objects_are_never_unpickled(file, save):
    save(buffer := io.BytesIO(), PAIR.astype(object))
    with pytest.raises(jaxcd.InputError, match="pickled"):
        Network.load(file(buffer.getvalue()))


@pytest.mark.parametrize(
    "save",
    [
        np.savez_compressed,
        lambda buffer, x: savemat(buffer, {"A": x}, do_compression=True),
        lambda buffer, x: buffer.write(gzip.compress(x.tobytes())),
    ],
)
def test_nothing_unpacks_beyond_the_limit(file, monkeypatch, save):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    save(buffer := io.BytesIO(), np.zeros((100, 100)))
    with pytest.raises(jaxcd.InputError, match="once unpacked"):
        Network.load(file(buffer.getvalue()))


@pytest.mark.parametrize("save", [np.save, np.savez, lambda buffer, x: savemat(buffer, {"A": x})])
def test_a_file_cut_short_is_refused(file, save):
    save(buffer := io.BytesIO(), 1 - np.eye(20))
    with pytest.raises(jaxcd.InputError, match="too short|not a valid"):
        Network.load(file(buffer.getvalue()[:1000]))

"""A workbook's cell means what its number format shows."""

import openpyxl
import pytest

import jaxcd

pytestmark = pytest.mark.lowest_versions


@pytest.fixture
def book(tmp_path):
    def write(title, value, number_format):
        book = openpyxl.Workbook()
        book.active.append(["source", "target", title])
        book.active.append([0, 1, value])
        book.active["C2"].number_format = number_format
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


@pytest.mark.parametrize(
    ("value", "number_format", "km"),
    [
        (800, 'General" m"', 0.8),
        (800, r"General\ \m", 0.8),
        (800, '0.00E+00" m"', 0.8),
        (800, '##0.0E+0 "m"', 0.8),
        (800, '[Blue]#,##0" m"_);[Red](#,##0" m")', 0.8),
        (800, '_-* #,##0.00\\ "m"_-;\\-* #,##0.00\\ "m"_-;_-* "-"??_-;_-@_-', 0.8),
        (800, "#,##0 [$m-407]", 0.8),
        (800, '"m "0', 0.8),
        (800, '0" (metres)"', 0.8),
        (800.5, '# ?/?" m"', 0.8005),
        (25_000, '0.0," km"', 25),
        (25_000, '#,##0,.0" km"', 25),
        (25_000_000, '0.0,," km"', 25),
        (25_000, '#,##0" m"', 25),
        (25_000, '[>=1000]0.0," km";0" m"', 25),
        (800, '[>=1000]0.0," km";0" m"', 0.8),
        (2000, '0.0,"k"', 2000),
        (2000, '0.000,,"M"', 2000),
        (800, "#,##0.00", 800),
        (800, "0.00E+00", 800),
        (800, "@", 800),
    ],
)
def test_a_length(book, value, number_format, km):
    network = jaxcd.Network.load(book("length", value, number_format))
    assert network.channel_data["length"] == pytest.approx([km])


@pytest.mark.parametrize(
    ("value", "number_format", "hertz"),
    [
        (0.5, 'General" Hz"', 0.5),
        (0.5, '0.0E+00"/s"', 0.5),
        (30, '0" per minute"', 0.5),
        (500, '0.0," kHz"', 500),
        (0.5, "0%", 500),
        (50, '0" %"', 500),
    ],
)
def test_a_rate(book, value, number_format, hertz):
    demands = book("rate", value, number_format)
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), demands=demands, slot_time="1ms")
    assert model.demands.rates == pytest.approx([hertz / 1000])


@pytest.mark.parametrize(
    ("value", "number_format"), [(800, '0" ft"'), (800, "0.0,"), ("800", '0" m"')]
)
def test_a_format_that_gives_no_unit_for_certain_is_named(book, value, number_format):
    with pytest.warns(jaxcd.JaxcdWarning, match=f"with the format {number_format}"):
        network = jaxcd.Network.load(book("length", value, number_format))
    assert network.channel_data["length"].tolist() == [800]

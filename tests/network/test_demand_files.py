"""Traffic as it is published: units, both directions, volumes, and whole workbooks."""

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from jaxcd import InputError, JaxcdWarning, Model, Network, Scenario, limits
from jaxcd.network import demand_files
from jaxcd.questions.flags import demand

pytestmark = pytest.mark.lowest_versions
NETWORK = Network.from_edges([("Ash", "Birch"), ("Birch", "Cedar"), ("Cedar", "Dale")])
DIRECTED = "source,target,rate\nAsh,Cedar,0.1\nCedar,Ash,0.1\nBirch,Dale,0.05\nDale,Birch,0.02"
SYMMETRIC = ",Ash,Birch,Cedar\nAsh,{0},0.1,0.2\nBirch,0.1,{0},0\nCedar,0.2,0,{0}"


def rates(demands, network=NETWORK, **arguments):
    return Model(network, demands=demands, slot_time="1ms", **arguments).demands.rates.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "source,target,rateKHz\nAsh,Cedar,0.002",
        "source,target,rate_mHz\nAsh,Cedar,2000",
        "source,target,rate [1/s]\nAsh,Cedar,2",
        "source,target,rate (s^-1)\nAsh,Cedar,2",
        "source,target,requestsPerMinute\nAsh,Cedar,120",
        "source,target,rate (% per slot)\nAsh,Cedar,0.2",
        "source target rate per hour\nAsh Cedar 7200",
        "source,target,rate,unit\nAsh,Cedar,2,Hz",
        "source,target,rate,Einheit\nAsh,Cedar,2,Hz",
        "source,target,rate,priority,unit\nAsh,Cedar,2,1,Hz",
        "source,target,unit,rate\nAsh,Cedar,%,0.2",
        "# rates in Hz, fidelities in %\nsource,target,rate\nAsh,Cedar,2.",
        "Rates in Hz for the northern ring\nsource,target,rate\nAsh,Cedar,2",
        "# Campus traffic for 2025, in Hz\nsource,target,rate\nAsh,Cedar,2",
        "source,target,rate,clock\n-,-,Hz,MHz\nAsh,Cedar,2,80",
        "source,target,rate\n,,%\nAsh,Cedar,0.2",
        "Demands (%)\nsource,target,rate\nAsh,Cedar,0.2",
        "source,target,requested rate (Hz),weight\nAsh,Cedar,2,1",
        "source,target,rate,clock (MHz)\nAsh,Cedar,0.002,80",
        "# the source runs at 80 MHz\nsource,target,rate (Hz)\nAsh,Cedar,2",
        "source,target,rate\nAsh,Cedar,2\n# all in Hz",
        "Ash Cedar 2  # Hz",
        "Ash,Cedar,120 req/min",
        "Requests per minute\nAsh Cedar 120",
        "Requests per minute\n,Ash,Cedar\nAsh,0,120\nCedar,120,0",
        "per second,Ash,Cedar\nAsh,0,2\nCedar,2,0",
        "| From | To | Rate (Hz) |\n|---|---|--:|\n| Ash | Cedar | 2 |",
    ],
)
def test_a_unit_of_the_rates_counts(file, text):
    assert rates(file(text)) == pytest.approx([0.002], rel=1e-12)


@pytest.mark.parametrize(
    "remark",
    [
        "# fidelities in %",
        "Demands (SLA in %)",
        "# link probabilities in %",
        "# error rate in %",
        "Clock rate (kHz)",
    ],
)
@pytest.mark.parametrize("table", ["source,target,rate\nAsh,Cedar,0.4", ",Ash,Cedar\nAsh,0,0.4"])
def test_a_remark_about_something_else_scales_nothing(file, remark, table):
    with pytest.warns(JaxcdWarning, match="took no unit from"):
        assert rates(file(f"{remark}\n{table}")) == [0.4]


@pytest.mark.parametrize("remark", ["Demands at 50% load", "# 50% load", "# a clock of 80 MHz"])
def test_a_quantity_in_a_remark_is_no_unit(file, remark):
    assert rates(file(f"{remark}\nsource,target,rate\nAsh,Cedar,0.4")) == [0.4]


@pytest.mark.filterwarnings("ignore:.*do not use")
@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("growth (%)", ""),
        ("load (%)", ""),
        ("notes", "daily backup"),
        ("notes", "up 5% per year"),
        ("notes", "%"),
        ("fidelity unit", "%"),
        ("growth,unit", "5,%"),
        ("length,unit", "5,km"),
    ],
)
def test_other_columns_scale_nothing(file, titles, cells):
    assert rates(file(f"source,target,rate,{titles}\nAsh,Cedar,0.4,{cells}")) == [0.4]


@pytest.mark.parametrize(
    "text",
    [
        ",Ash,Birch,Cedar,Remarks\nAsh,0,0.1,0.2,busy\nBirch,0.1,0,0,\nCedar,0.2,0,0,",
        ",Owner,Ash,Birch,Cedar\nAsh,us,0,0.1,0.2\nBirch,them,0.1,0,0\nCedar,us,0.2,0,0",
        ",Ash,Birch,Cedar\nAsh,0,0.1,0.2\nBirch,0.1,0,0\nCedar,0.2,0,0\nTotal,0.3,0.1,0.2",
    ],
)
def test_remarks_and_totals_beside_a_matrix_are_left_out(file, text):
    with pytest.warns(JaxcdWarning, match="out of the matrix"):
        assert rates(file(text)) == [0.1, 0.2]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,rate (kbit/s)\nAsh,Cedar,0.2",
        "source,target,rate_mhz\nAsh,Cedar,0.2",
        "source,target,rate (10 Hz)\nAsh,Cedar,0.2",
        "source,target,rate (km)\nAsh,Cedar,0.2",
        "source,target,rate,unit\nAsh,Cedar,0.2,Gbps",
        "source,target,unit,rate\nAsh,Cedar,Gbps,0.2",
        "Ash,Cedar,0.2 Mbit/s",
        "# units: packets\nAsh,Cedar,0.2",
        "# in steps of 10 Hz\nAsh,Cedar,0.2",
        "Requests per fortnight\nAsh,Cedar,0.2",
        "Requests per second (thousands)\nAsh,Cedar,0.2",
        "Requests per minute\nsource,target,rate (Hz)\nAsh,Cedar,0.2",
        "Gbit/s,Ash,Cedar\nAsh,0,0.2\nCedar,0.2,0",
    ],
)
def test_a_unit_that_is_open_to_doubt_is_only_a_volume(file, text):
    with pytest.raises(InputError, match=r"network.csv: line \d: the unit.*total_rate"):
        rates(file(text))
    assert rates(file(text), total_rate=0.5) == [0.5]


@pytest.mark.parametrize("title", ["min_fidelity", "request_id", "p_gen", "priority", "km", "a,b"])
def test_other_columns_are_no_rates(file, title):
    path = file(f"source,target,{title}\nAsh,Cedar,0.9" + ",0.8" * title.count(","))
    with pytest.raises(InputError, match="rate_column"):
        rates(path)


def test_the_columns_and_unit_are_told_and_can_be_chosen(file):
    with pytest.warns(JaxcdWarning, match="took 'Anfragen' as the rate"):
        assert rates(file("von,nach,Anfragen\nAsh,Cedar,0.1")) == [0.1]
    path = file("n,van,naar,day (Hz),night (Hz)\n1,0,3,5,2\n2,1,3,9,4")
    with pytest.warns(JaxcdWarning, match=r"'van', 'naar', 'night .Hz.', with the unit 'Hz'; left"):
        scenario = Scenario.load("chain:4", demands=path, ends="van,naar", rate_column="night (Hz)")
    assert scenario.settings["demands"] == [("0", "3", "2.0Hz"), ("1", "3", "4.0Hz")]


def test_an_id_is_no_end(file):
    chain, rows = Network.load("chain:4"), ",alice,bob,rate\n1,0,3,0.1\n2,1,3,0.2"
    assert Model(chain, demands=file("id" + rows)).demands.pairs.tolist() == [[0, 3], [1, 3]]
    with pytest.raises(InputError, match="ends="):
        Model(chain, demands=file("who" + rows))


@pytest.mark.filterwarnings("ignore:.*took the demands")
@pytest.mark.parametrize(
    ("text", "flag"),
    [("x,van,naar,rate\n1,0,2,0.1", {"ends": "van,naar"}), ("0,2,0.1", {"delimiter": "space"})],
)
def test_a_flag_need_not_fit_every_file(file, text, flag):
    network = file("0 1\n1 2", "net.txt")
    with pytest.warns(JaxcdWarning, match="read without "):
        model = Scenario.load(network, demands=file(text), **flag).model
    assert model.demands.pairs.tolist() == [[0, 2]]
    with pytest.raises(InputError, match="ends"):
        Scenario.load(network, ends="van,naar")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIRECTED, "network.csv: line 3: .*given twice.*directed=True"),
        (SYMMETRIC.format(0.3), "network.csv: line 2: .*with itself.*directed=True"),
        (",Ash,Birch\nAsh,0,0.1\nBirch,0.2,0", "network.csv: line 2: .*other way.*directed=True"),
        ("Ash,Cedar,0.1\nBirch,Dale,45", "network.csv: line 2: .*at most 1.*total_rate"),
        ("Ash,Cedar,2 kHz", "network.csv: line 1: .*at most 1.*total_rate"),
        ("HZ,ASH,BIRCH\nAsh,0,5\nBirch,5,0", "unknown node 'ASH'; did you mean 'Ash'"),
        ("DEMANDS (\n  D1 ( Ash Cedar ) 1 0.10 UNLIMITED\n)", "SNDlib format.*sndlib:NAME"),
        (",Ash,Birch,Cedar,Dale\n", "the matrix is empty"),
        (",Ash,Birch,Ceder\nAsh,0,0.1,0.2\nBirch,0.1,0,0", "unknown node 'Ceder'"),
        ("0 0 0.1 0 0 0\n" * 7, "got 7 by 6"),
        ("from,to,rate,fidelity\nAsh,Cedar,0.1,80", "line 2: .*write 80%"),
    ],
)
def test_errors_name_the_place_and_the_way_on(file, text, message):
    with pytest.raises(InputError, match=message):
        rates(file(text))


def test_the_two_directions_are_added(file):
    assert rates(file(DIRECTED), directed=True) == [0.2, 0.07]
    assert rates(file(DIRECTED), total_rate="540Hz") == pytest.approx([0.4, 0.14])
    assert rates(file(SYMMETRIC.format(0.3)), directed=True) == [0.2, 0.4]
    assert rates({"Ash,Dale": "5Hz", "Dale,Ash": "0.1kHz"}, directed=True) == [0.105]
    model = Model(NETWORK, demands=file(SYMMETRIC.format("—")))
    assert model.demands.rates.tolist() == rates(file(SYMMETRIC.format("X"))) == [0.1, 0.2]
    assert model.replace(directed=True).demands.rates.tolist() == [0.2, 0.4]
    with pytest.raises(InputError, match="line 2: .*given twice; keep one"):
        rates(file("Ash,Dale,0.1\nAsh,Dale,0.1"), directed=True)


def test_volumes_are_scaled(file):
    model = Model(NETWORK, demands=file("Ash,Cedar,120\nBirch,Dale,40"), total_rate=0.4)
    assert model.demands.rates == pytest.approx([0.3, 0.1])
    assert model.replace(total_rate=1.2).demands.rates == pytest.approx([0.9, 0.3])
    with pytest.raises(InputError, match="line 1: .*lower total_rate to 1.333"):
        model.replace(total_rate=2)
    with pytest.raises(InputError, match="one unit"):
        rates(file("Ash,Cedar,2 Gbit/s\nBirch,Dale,500 Mbit/s"), total_rate=1)


@pytest.mark.parametrize(("name", "count"), [("abilene", 66), ("germany50", 662), ("sun", 65)])
@pytest.mark.filterwarnings("ignore:.*drawn on a plane")
def test_sndlib_networks_have_their_own_demands(file, name, count):
    text = f'[network]\ntopology = "sndlib:{name}"\n[model]\ndemands = "sndlib:{name}"\n'
    found = Scenario.load(file(text + "total_rate = 0.5", "study.toml")).model.demands.rates
    assert (len(found), found.sum()) == (count, pytest.approx(0.5))
    with pytest.raises(InputError, match="total_rate"):
        _ = Scenario.load(file(text, "study.toml")).model


def test_a_least_fidelity_in_every_form(file):
    network = Network.from_edges([("Ash, North", "Birch"), ("Birch", "Cedar")])
    rows = '\n"Ash, North",Cedar,0.1,{}\nBirch,Cedar,0.2,'
    flags = ['"Ash, North",Cedar,0.1,0.8', "Ash, North,Cedar,0.1,80%"]
    for demands in (
        file("from,to,rate,min_fidelity" + rows.format(0.8), "a.csv"),
        file("from,to,rate,Fidelity (%)" + rows.format(80), "b.csv"),
        *([demand(flag), demand("Birch,Cedar,0.2")] for flag in flags),
    ):
        found = Model(network, demands=demands, f_new=0.9).demands
        assert [x.tolist() for x in found] == [[[0, 2], [1, 2]], [0.1, 0.2], [0.8, 0]]
    text = '[network]\ntopology = "chain:3"\n[[demands]]\nbetween = [0, 2]\nrate = 0.1\n'
    scenario = Scenario.load(file(text + "fidelity = 0.8", "study.toml"), f_new=0.9)
    assert scenario.model.demands.fidelities.tolist() == [0.8]


@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_one_workbook_holds_a_study(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "study.xlsx"
    for name, number_format, rows in (
        ("Nodes", "0%", [["node", "p_swap (%)"], *([x, 0.5] for x in "ABC")]),
        ("Links", "0.0", [["Span", "A-End", "Z-End", "Att. (dB)"], [1, *"AB", 10], [2, *"BC", 20]]),
        ("Demands", '0.0 "Hz"', [["source", "target", "rate"], ["A", "C", 1.234]]),
        ("Night, in kHz", "0.0", [["source", "target", "rate"], ["A", "B", 0.5]]),
    ):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
            sheet.cell(sheet.max_row, len(row)).number_format = number_format
    book.save(path)
    flags = {"hardware": path, "slot_time": "1ms", "use_lengths": True, "decimal": "comma"}
    model = Scenario.load(path, demands=path, **flags).model
    found = [*model.p_gen, *model.p_swap, *model.demands.rates]
    assert found == pytest.approx([0.1, 0.01, 0.5, 0.5, 0.5, 0.001234])
    assert rates(f"{path}#Night, in kHz", model.network) == [0.5]


def test_a_table_in_an_array(tmp_path):
    table, chain = np.array([[0, 2, 0.1], [1, 3, 0.2]]), Network.load("chain:4")
    scipy.io.savemat(tmp_path / "a.mat", {"D": table})
    np.savez(tmp_path / "a.npz", rates_hz=table * [1, 1, 1000], other=table)
    assert (
        rates(tmp_path / "a.mat", chain) == rates(f"{tmp_path}/a.npz#rates_hz", chain) == [0.1, 0.2]
    )


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    book.save(path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda path, x: np.savetxt(path, x, "%g", ",")),
        ("b.csv", lambda path, x: path.write_text("".join(f"{a:g};{b:g};0,5\n" for a, b, _ in x))),
        ("a.xlsx", workbook),
        ("a.npy", np.save),
        ("matrix.txt", lambda path, x: np.savetxt(path, np.full((100, 100), 0.5))),
        ("matrix.npz", lambda path, x: scipy.sparse.save_npz(path, scipy.sparse.csr_array(x))),
    ],
)
def test_too_many_demands_are_refused_unread(tmp_path, monkeypatch, name, write):
    monkeypatch.setattr(limits, "DEMANDS", 300)
    monkeypatch.setattr(demand_files, "Sheet", None)
    write(tmp_path / name, np.c_[*np.triu_indices(40, 1), np.full(780, 0.5)] + [1, 1, 0])
    with pytest.raises(InputError, match="too many demands"):
        rates(tmp_path / name, Network.load("chain:100"))


def test_rates_of_zero_do_not_count_towards_the_limit(file, monkeypatch):
    monkeypatch.setattr(limits, "DEMANDS", 300)
    rows = "".join(f"{a},{b},0.0\n" for a in range(1, 40) for b in range(1, 40))
    assert rates(file(rows + "0,1,0.5"), Network.load("chain:40")) == [0.5]

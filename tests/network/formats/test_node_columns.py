"""Finding the two columns, or keys, that name a channel's ends."""

import json

import pytest

from jaxcd import InputError, Network
from tests.support.stats import DATA

MISREAD = DATA / "misread"


@pytest.mark.parametrize("ends", [{}, {"ends": "node1,node2"}])
def test_json_with_numbered_ends_and_nested_lengths(ends):
    network = Network.load(MISREAD / "node1_node2.json", length_unit="m", **ends)
    assert len(network.nodes) == 4
    assert network.channel_data["length"] == pytest.approx([5.4, 6.15, 8.72])


def test_json_with_unknown_keys_needs_its_ends_named(file):
    path = file(json.dumps({"links": [{"von": "A", "nach": "B"}]}), "network.json")
    with pytest.raises(InputError, match="'von', 'nach'.*ends"):
        Network.load(path)
    assert list(Network.load(path, ends="von,nach").nodes) == ["A", "B"]


@pytest.mark.filterwarnings("ignore:.*as a header")
@pytest.mark.parametrize("title", ["NodeID", "PoP", "Router"])
@pytest.mark.parametrize("types_first", [False, True])
def test_ends_are_told_from_other_columns_with_their_suffix(file, title, types_first):
    text = (MISREAD / "suffixed_ends.csv").read_text().replace("NodeID", title)
    order = [3, 7, 0, 4] if types_first else range(9)
    rows = [line.split(",") for line in text.splitlines()]
    network = Network.load(file("\n".join(",".join(row[at] for at in order) for row in rows)))
    assert list(network.nodes) == ["101", "102", "103", "104", "105"] and len(network.edges) == 5

"""What every picture gets: fonts for its names, and a warning if it has not converged."""

import io
import warnings

import pytest

import jaxcd
from jaxcd.questions import reports
from tests.plot.made_up import made_up, texts_of


def warnings_of(draw, name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        draw(jaxcd.Network.from_edges([(name, "b")])).savefig(io.BytesIO())
    return [str(each.message) for each in caught]


def test_a_name_gets_an_installed_font_that_has_it(ax):
    # matplotlib's usual font has no hiragana, but its STIX has this one.
    assert not warnings_of(lambda network: jaxcd.plot.network(network, ax).figure, "の")
    assert len(ax.texts[0].get_fontfamily()) == 2


def test_characters_that_no_font_has_get_one_notice():
    [notice] = warnings_of(reports.figure_of, "\u0378\u0379")  # not assigned by Unicode
    assert "no installed font" in notice


@pytest.mark.parametrize("cut_short", [False, True])
def test_a_search_that_was_cut_short_says_so(cut_short, ax):
    result = made_up(converged=not cut_short, cut_short=cut_short)
    said = "NOT CONVERGED, since the search was cut short"
    assert reports.figure_of(result).get_suptitle() == said * cut_short
    assert (said in texts_of(jaxcd.plot.network(result, ax))) == cut_short


def test_the_mark_can_be_turned_off(ax):
    result = made_up(converged=False)
    with jaxcd.plot.options(mark_unconverged=False):
        assert not reports.figure_of(result).get_suptitle()
        assert "NOT CONVERGED" not in texts_of(jaxcd.plot.network(result, ax))
    assert "NOT CONVERGED" in texts_of(jaxcd.plot.network(result, ax))

"""All measures, and which of them a run is asked for."""

from collections.abc import Iterable

from jaxcd import checks
from jaxcd.engine.measures import by_demand, by_pair, distributions, partners, purifications, served
from jaxcd.engine.measures.definition import DEMANDS, Measure
from jaxcd.errors import InputError
from jaxcd.model.model import Model

MEASURES: dict[str, Measure] = {
    measure.name: measure
    for part in (partners, served, purifications, by_pair, by_demand, distributions)
    for measure in part.MEASURES
}


def _spelled(word: object) -> object:
    return word.strip().replace("-", "_") if isinstance(word, str) else word


def asked_for(words: str | Iterable[str]) -> list[Measure]:
    """The measures that the values of `measure=` name."""
    known = {word: None for x in MEASURES.values() for word in (*x.asked_by, x.name)}
    listed = words.split(",") if isinstance(words, str) else words
    asked = {checks.choice("measure", _spelled(word), known) for word in listed}
    return [x for x in MEASURES.values() if asked & {x.name, *x.asked_by}]


def metric_words() -> set[str]:
    return {word for x in MEASURES.values() if x.is_average for word in (x.word, x.name)}


def by_word(word: str, with_demands: bool, what: str = "metric") -> Measure:
    """A measure that can be optimized. Of two with one word, the demands' if there are any."""
    spelled = checks.choice(what, _spelled(word), sorted(metric_words()))
    named = [x for x in MEASURES.values() if spelled in (x.word, x.name)]
    measure = min(named, key=lambda x: (x.over is DEMANDS) != with_demands)
    if measure.over is DEMANDS:
        _check_demands(measure, with_demands)
    return measure


def measured(model: Model, asked: list[Measure]) -> list[Measure]:
    """What a run measures: those asked for, and those that come with the model."""
    for measure in asked:
        if measure.over is DEMANDS:
            _check_demands(measure, model.demands is not None)
    listed = [x for x in MEASURES.values() if x in asked or x.given(model)]
    return list(dict.fromkeys([*listed, *asked]))


def _check_demands(measure: Measure, with_demands: bool) -> None:
    if not with_demands:
        raise InputError(f"{measure.word} is by demand, so it needs demands (--demand A,B,RATE)")

"""All measures, and which of them a run is asked for."""

import re
from collections.abc import Collection, Iterable, Mapping

from jaxcd import checks
from jaxcd.engine.measures import by_demand, by_node, by_pair, quantiles
from jaxcd.engine.measures.custom import ViewFunction, custom_measure
from jaxcd.engine.measures.definition import DEMANDS, Measure
from jaxcd.errors import InputError, option_form
from jaxcd.model.model import Model
from jaxcd.variables import is_taken

# The argument `measure`: names of built-in measures, the user's own by name, or a list of both.
Asked = str | Mapping[str, ViewFunction] | Iterable[str | Mapping[str, ViewFunction]]

MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        *by_node.NODE_MEASURES,
        *by_pair.MEASURES,
        *by_demand.MEASURES,
        *quantiles.MEASURES,
    )
}


def _spelled(word: object) -> object:
    return word.strip().replace("-", "_") if isinstance(word, str) else word


def named(name: str) -> Measure:
    """By a name that is known to be a measure's. One of the user's comes without its function."""
    return MEASURES.get(name) or custom_measure(name)


def _customs(entries: list[tuple[str, ViewFunction]], taken: Iterable[str]) -> list[Measure]:
    for place, (name, function) in enumerate(entries):
        _check_name(name, {*taken, *(x for x, _ in entries[:place] + entries[place + 1 :])})
        if not callable(function):
            raise InputError(
                f"the measure {name} must be a function of a NodeView, got {function!r:.60}"
            )
    return [custom_measure(*x) for x in entries]


def asked_for(words: Asked | Iterable[Measure]) -> list[Measure]:
    """The measures that the values of `measure=` name or define."""
    known = {word: None for x in MEASURES.values() for word in (*x.asked_by, x.name)}
    listed: list[object] = (
        list(words.split(",") if isinstance(words, str) else words)
        if isinstance(words, Iterable) and not isinstance(words, Mapping)
        else [words]
    )
    if any(map(callable, listed)):
        raise InputError('a measure of your own needs a name, as in measure={"name": function}')
    given = [x for x in listed if isinstance(x, Measure)]
    spelled = (_spelled(x) for x in listed if not isinstance(x, Measure | Mapping))
    asked = {checks.choice("measure", word, known) for word in spelled}
    entries = [entry for x in listed if isinstance(x, Mapping) for entry in x.items()]
    built_in = [x for x in MEASURES.values() if asked & {x.name, *x.asked_by}]
    return given + built_in + _customs(entries, [*known, *metric_words()])


def metric_words() -> set[str]:
    return {word for x in MEASURES.values() if x.is_average for word in (x.word, x.name)}


def by_word(
    word: str, with_demands: bool, what: str = "metric", custom: Iterable[Measure] = ()
) -> Measure:
    """A measure that can be optimized. Of two with one word, the demands' if there are any."""
    if callable(word) or isinstance(word, Mapping):
        raise InputError(f'a {what} is a name: give measure={{"name": function}} and {what}="name"')
    own = {x.name: x for x in custom}
    if isinstance(word, str) and word in own:
        return own[word]
    spelled = checks.choice(what, _spelled(word), sorted(metric_words() | own.keys()))
    if spelled in own:
        return own[spelled]
    fitting = [x for x in MEASURES.values() if spelled in (x.word, x.name)]
    measure = min(fitting, key=lambda x: (x.over is DEMANDS) != with_demands)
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
        raise InputError(
            f"{measure.word} is by demand, so it needs demands ({option_form('demands')})"
        )


def _check_name(name: object, measures: Collection[str]) -> None:
    """`measures` are the names of the built-in measures, and of the user's others."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]([\w -]*\w)?", name):
        raise InputError(
            "the name of a measure starts with a letter, and goes on with letters, digits, "
            f"spaces, - or _; got {name!r:.60}"
        )
    of_statistics = (x for each in MEASURES.values() for x in each.statistic_variables)
    if is_taken(name, measures) or any(x.name == name for x in of_statistics):
        raise InputError(
            f"{name!r} already means something in a result; give the measure another name"
        )

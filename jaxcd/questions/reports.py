"""Any result as the tables, the JSON or the figure of the command that gave it."""

from typing import TYPE_CHECKING, Any

from jaxcd.questions.command import command_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_tables(result: Any, full: bool = False) -> str:
    return "\n\n".join(command_of(result).module("table").tables(result, full))


def as_json(result: Any) -> str:
    if own := getattr(command_of(result).module("table"), "as_json", None):
        return str(own(result))
    from jaxcd.results import json_output

    return json_output.render(result)


def figure_of(result: Any, full: bool = False) -> "Figure":
    from jaxcd.plot import figures

    picture = command_of(result).module("picture")
    figure = figures.arranged(result, picture.panels(result, full))
    if own_size := getattr(picture, "figure_size", None):
        figure.set_size_inches(own_size(result))
    return figure

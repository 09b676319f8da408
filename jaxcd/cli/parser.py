"""The commands and their flags. Nothing heavy is imported, so that --help answers at once."""

import argparse
import functools
from collections.abc import Callable
from typing import Any, NoReturn

from jaxcd import __version__
from jaxcd.base.errors import InputError, suggestion
from jaxcd.base.parameters import PARAMETERS, PER_SLOT, SLOTS, Parameter
from jaxcd.cli import flag_values
from jaxcd.cli.flag_values import number, numbers

_TOPOLOGY = (
    "tree:D,K, chain:N, ring:N, star:N, grid:R,C, torus:R,C, honeycomb:R,C, triangular:R,C, "
    "periodic-honeycomb:R,C, periodic-triangular:R,C, "
    "dumbbell:LEAVES[,BACKBONE], random-tree:N[,SEED], waxman:N[,SEED], zoo:NAME, sndlib:NAME, "
    "a network file, or a scenario (.toml)"
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _network(parser: _Parser, several: bool = False) -> None:
    parser.add_argument(
        "topology", metavar="TOPOLOGY", nargs="+" if several else None, help=_TOPOLOGY
    )
    add = parser.add_argument_group("reading files").add_argument
    add("--format", help="gml, graphml, gexf, pajek, json, edges or matrix, if that is open")
    add("--encoding", help="such as cp1250")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a table has a header")
    add("--delimiter", metavar="NAME", help="comma, semicolon, tab, bar or space")
    add("--comments", action=argparse.BooleanOptionalAction, help="whether # starts a comment")
    add("--ends", metavar="A,B", help="the two columns that name the ends of a channel or demand")
    add("--part", metavar="NAME", help="a workbook's sheet, or an array; also FILE#NAME")
    add("--decimal", metavar="MARK", help="point or comma")
    add("--length-column", metavar="NAME", help="the column that holds lengths")
    add("--rate-column", metavar="NAME", help="the column that holds the demands' rates")
    add("--length-unit", metavar="UNIT", help="km (default), m or mi")
    add("--hardware", metavar="FILE", action="append", help="a table of values by node or channel")


def _parameter(add: Callable[..., Any], parameter: Parameter, swept: bool = False) -> None:
    if parameter.domain is bool:
        add(parameter.flag, action="store_true", default=None, help=parameter.help)
        return
    unit, default = parameter.unit, parameter.default
    text = parameter.help + (f", in {unit}" if unit not in ("", "s", PER_SLOT) else "")
    read: Callable[[str], Any]
    if parameter.is_number:
        single = flag_values.quantity if unit in ("s", SLOTS, PER_SLOT) else number
        read = functools.partial(flag_values.axis, whole=parameter.is_whole) if swept else single
        text += "" if default is None else f" ({default:g})"
    else:
        read, text = flag_values.words if swept else str, f"{text} {default} (default)"
    add(parameter.flag, type=read, metavar="X" if parameter.is_number else "NAME", help=text)


def _model(parser: _Parser, swept: bool = False) -> None:
    _network(parser, several=swept)
    forms = "Any value of the model may be A,B,C, START:STOP:STEP or log:START:STOP:COUNT."
    groups = {"model": parser.add_argument_group("model", forms if swept else None).add_argument}
    for each in PARAMETERS.values():
        if each.group not in groups:
            groups[each.group] = parser.add_argument_group(each.group).add_argument
        if each.domain is not None:
            _parameter(groups[each.group], each, swept)
    add = groups["model"]
    add(
        "--q-per-node",
        type=flag_values.quantities,
        metavar="A,B,...",
        help="one q per node, in node order",
    )
    add("--p-gen-column", metavar="NAME", help="take p_gen from this column")
    add = groups["demands"]
    add(
        "--demand",
        type=flag_values.demand,
        action="append",
        metavar="A,B,RATE[,FIDELITY]",
        help="requests between two nodes, as a chance per slot or in Hz (repeat it)",
    )
    add("--demands", metavar="FILE", help="a table of pairs and rates, a matrix, or sndlib:NAME")
    groups["plan"](
        "--path",
        action="append",
        metavar="A,B,...",
        help="a path that the demand between its ends must take (repeat it)",
    )


def _relative_tolerance(
    add: Callable[..., Any], whose: str = "each share served, or else each user's v"
) -> None:
    add(
        "--relative-tolerance",
        type=number,
        metavar="X",
        help=f"95%% half-width as a share of {whose}",
    )


def _measures(add: Callable[..., Any]) -> None:
    add("--measure", metavar="WHAT", help="any of served,fidelity,load,pairs")
    add("--pairs", metavar="NODES", help="measure the pairs among these nodes")


def _budget(parser: _Parser) -> None:
    add = parser.add_argument_group("precision and further measures").add_argument
    add(
        "--tolerance",
        type=flag_values.quantity,
        metavar="X",
        help="95%% half-width of the metric, or of every v and share served (0.01)",
    )
    _relative_tolerance(add, "the metric, or each share served, or else each user's v")
    add("--max-work", type=number, metavar="N", help="most sample-slots to spend on a point")
    add("--samples", type=number, metavar="N", help="a fixed number of runs instead")
    add(
        "--burn-in",
        type=flag_values.quantity,
        metavar="B",
        help="slots to discard (chosen for you)",
    )
    add("--slots", type=flag_values.quantity, metavar="T", help="slots to average after burn-in")
    add(
        "--estimator",
        metavar="NAME",
        help="average (default), plain, or for steady the paper's last-slot",
    )
    _measures(add)


def _metric(add: Callable[..., Any], default: str = "v") -> None:
    names = "v, k, served, rate, service, wait, fidelity or key-rate"
    add("--metric", metavar="NAME", help=f"{names} (default: {default})")


def _users(parser: _Parser, minimums: bool = True, metric: str = "v") -> Callable[..., Any]:
    add = parser.add_argument_group("users").add_argument
    add("--users", metavar="U", help="all, leaves, or node names with commas")
    if minimums:
        _metric(add, metric)
        add("--min-v", type=numbers, metavar="C", help="one minimum of v, or one per user")
        add("--min-k", type=numbers, metavar="C", help="likewise for k")
        add(
            "--min-links",
            type=flag_values.pair_minimum,
            metavar="A,B,C",
            action="append",
            help="nodes A and B share at least C links on average",
        )
        for flag in (
            "--min-rate",
            "--min-service",
            "--max-wait",
            "--min-fidelity",
            "--min-key-rate",
        ):
            add(flag, type=flag_values.quantities, metavar="C", help="one bound, or one per demand")
    return add


def _strict(add: Callable[..., Any]) -> None:
    add(
        "--strict",
        action=argparse.BooleanOptionalAction,
        help="also drop points that another only ties for some users",
    )


def _objective(add: Callable[..., Any]) -> None:
    add(
        "--objective",
        metavar="NAME",
        help="the metric's sum (default), the sum of its log, or the worst: min",
    )
    add("--weights", type=numbers, metavar="A,B,...", help="of the users or demands in the sum")


def _search(parser: _Parser) -> Callable[..., Any]:
    add = parser.add_argument_group(
        "search", "It starts from the best of --q and a coarse scan."
    ).add_argument
    add("--per-node", action="store_true", default=None, help="one q for each node")
    add(
        "--group",
        dest="groups",
        metavar="NODES",
        action="append",
        help="nodes that share a q (repeat it), or 'degree'",
    )
    add("--tolerance", type=number, metavar="X", help="of the final run (0.005)")
    _relative_tolerance(add)
    add("--max-work", type=number, metavar="N", help="most sample-slots to spend in all")
    return add


def _output(parser: _Parser, saves: bool = True, runs: bool = True) -> Callable[..., Any]:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, not a table")
    add("--plot", metavar="FILE", help="draw the result to a .png, .pdf or .svg file")
    if saves:
        add("--full", action="store_true", help="show every demand, and the nodes and channels too")
        add("--out", metavar="FILE", help="save as .nc or .csv" + ", with checkpoints" * runs)
        add("--overwrite", action="store_true", help="replace a file that has other settings")
    if runs:
        run = parser.add_argument_group("running").add_argument
        run("--seed", type=int, default=0, help="(0)")
        run("--threads", type=number, metavar="N", help="(all cores)")
        run("--block-size", type=number, metavar="N", help="samples advanced together")
        run("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
        run("--quiet", action="store_true", help="show no progress")
    return add


def _commands(root: _Parser) -> dict[str, _Parser]:
    subparsers = root.add_subparsers(dest="command", metavar="COMMAND", parser_class=_Parser)

    def command(name: str, summary: str) -> _Parser:
        return subparsers.add_parser(
            name,
            help=summary,
            description=summary,
            usage=f"jaxcd {name} {'FILE' if name == 'show' else 'TOPOLOGY'} [options]",
        )

    steady = command("steady", "partners (v) and links (k) of each node in the steady state")
    _model(steady)
    _budget(steady)
    _metric(_users(steady, minimums=False))
    _output(steady)("--plot-links", metavar="FILE", help="draw one sample's entangled links")

    evolve = command("evolve", "v and k after each slot, from a network with no links")
    _model(evolve)
    evolve.add_argument("--samples", type=number, metavar="N", help="(10000)")
    evolve.add_argument(
        "--slots", type=flag_values.quantity, metavar="T", help="(10 times the cutoff)"
    )
    _measures(evolve.add_argument)
    _output(evolve)

    sweep = command("sweep", "the steady state over a grid, with its Pareto frontier")
    _model(sweep, swept=True)
    _budget(sweep)
    add = _users(sweep)
    _objective(add)
    _strict(add)
    _output(sweep)

    optimize = command("optimize", "the q that serves the users best")
    _model(optimize)
    _objective(_users(optimize))
    _search(optimize)("--method", metavar="NAME", help="gradient (default), or grid for one q")
    _output(optimize)

    frontier = command("frontier", "the users' Pareto frontier, traced by gradient")
    _model(frontier)
    _users(frontier)
    _search(frontier)("--points", type=number, metavar="N", help="(9)")
    _output(frontier)

    learn = command("learn", "train the swap policy that serves the users best")
    _model(learn)
    _objective(_users(learn))
    add = learn.add_argument_group("training").add_argument
    add(
        "--per-node",
        action="store_true",
        default=None,
        help="weights for each node, not each degree",
    )
    add("--tolerance", type=number, metavar="X", help="of the final runs (0.01)")
    _relative_tolerance(add)
    add("--max-work", type=number, metavar="N", help="most sample-slots to spend, rivals included")
    _output(learn)

    design = command("design", "the paths, stocks, purification and cutoff that serve demands best")
    _model(design)
    _objective(_users(design, metric="service"))
    add = design.add_argument_group("search").add_argument
    add("--tolerance", type=number, metavar="X", help="of each share served at the end (0.005)")
    _relative_tolerance(add)
    add("--max-work", type=number, metavar="N", help="most sample-slots to spend, rivals included")
    _output(design)(
        "--save-scenario", metavar="FILE", help="write the design as a .toml for steady"
    )

    delivery = command("delivery", "the time from an empty network until two nodes share a link")
    _model(delivery)
    add = delivery.add_argument_group("delivery").add_argument
    add("--between", metavar="A,B", help="the two nodes")
    _relative_tolerance(add, "the mean (0.01)")
    add("--samples", type=number, metavar="N", help="a fixed number of runs instead")
    add("--max-work", type=number, metavar="N", help="most sample-slots to spend")
    _output(delivery)

    sensitivity = command("sensitivity", "what the users gain from each piece of hardware")
    _model(sensitivity)
    add = _users(sensitivity, minimums=False)
    _metric(add)
    _objective(add)
    add = sensitivity.add_argument_group("precision").add_argument
    add("--wrt", metavar="NAMES", help="any of q,p_gen,p_swap,p_cons (all)")
    add("--samples", type=number, metavar="N", help="(256)")
    add("--slots", type=flag_values.quantity, metavar="T", help="(20000, or more with slow links)")
    add("--burn-in", type=flag_values.quantity, metavar="B", help="(chosen for you)")
    add(
        "--horizon",
        type=flag_values.quantity,
        metavar="T",
        help="slots for which a coin is credited",
    )
    add("--reach", type=number, metavar="HOPS", help="distance over which a coin is credited")
    _output(sensitivity)

    recovery = command("recovery", "the time to recover from a disruption")
    _model(recovery)
    _users(recovery, minimums=False)
    add = recovery.add_argument_group("disruption").add_argument
    add("--flush", metavar="NODES", help="remove the links of these nodes (default: all)")
    add("--down", metavar="A,B", action="append", help="take this channel down (repeat it), or all")
    add(
        "--duration",
        type=flag_values.quantity,
        metavar="T",
        help="slots for which channels stay down",
    )
    add(
        "--margin",
        type=number,
        metavar="X",
        help="share of the steady v that counts as back (0.05)",
    )
    add("--samples", type=number, metavar="N", help="(10000)")
    add(
        "--slots",
        type=flag_values.quantity,
        metavar="T",
        help="slots to follow after the disruption",
    )
    _output(recovery)

    topology = command("topology", "the nodes and channels of a network, as jaxcd reads them")
    _network(topology)
    for name in ("max_span", "default_length"):
        _parameter(topology.add_argument, PARAMETERS[name])
    _output(topology, saves=False, runs=False)

    show = command("show", "print, plot or convert a saved result, or find its Pareto region")
    show.add_argument("file", metavar="FILE", help="a .nc file written by --out")
    _strict(_users(show, metric="the result's own"))
    _output(show, runs=False)
    return subparsers.choices


def parse(arguments: list[str]) -> argparse.Namespace:
    root = _Parser(
        prog="jaxcd",
        description="Simulate and optimize the continuous distribution of entanglement.",
        epilog="Try: jaxcd steady tree:2,3 --q 0.65. Each command has its own --help.",
    )
    root.add_argument("--version", action="version", version=f"jaxcd {__version__}")
    commands = _commands(root)
    parsed, unknown = root.parse_known_args(arguments or ["--help"])
    if unknown:
        flags = commands.get(parsed.command, root)._option_string_actions
        raise InputError(
            f"unknown argument {unknown[0]!r}{suggestion(unknown[0].partition('=')[0], flags)}"
        )
    if parsed.command is None:
        raise InputError(f"expected a command: {', '.join(commands)}")
    return parsed

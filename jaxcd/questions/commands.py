"""Every command with its flags. Nothing heavy is imported, so that --help answers at once."""

from jaxcd.parameters import IMPROVABLE, NOISE, PARAMETERS
from jaxcd.questions import flags
from jaxcd.questions.flags import Command, Flag, number, numbers, quantity, switch

STEADY = Command(
    "steady",
    "the partners (v) and links (k) of each node, or what each demand gets, in the steady state",
    (
        "tree:2,3 --q 0.65",
        "chain:4 --demand 0,3,0.1 --queue 2 --policy plan",
        "scenario.toml --relative-tolerance 0.02 --plot result.png",
    ),
    {
        "precision": flags.PRECISION,
        "what to measure": [flags.metric("v and the shares served"), flags.USERS, *flags.MEASURES],
        **flags.of_a_run(
            Flag("plot_links", "draw the entangled links of one sample", metavar="FILE")
        ),
    },
    function="steady_state",
)

EVOLVE = Command(
    "evolve",
    "the partners (v) and links (k) of each node after each slot, starting from a network with "
    "no links",
    (
        "tree:2,3 --q 0.65 --plot trace.png",
        "chain:5 --slots 100 --samples 1000",
    ),
    {
        "the trace": [
            Flag("samples", "the number of samples (default: 10000)", number, "N"),
            Flag("slots", "the slots, or the time, to follow (default: 10 cutoffs)", quantity, "T"),
            *flags.MEASURES,
        ],
        **flags.of_a_run(),
    },
    function="evolve",
)

_EVENT_SLOTS = Flag(
    "slots", "the slots, or the time, to follow (default: 2 cutoffs)", quantity, "T"
)
_EVENT_OUTPUT = {
    "plot": Flag(
        "plot",
        "draw a timeline of the links to a .png, .pdf or .svg file, or play the sample on the "
        "network's map in a .gif or .html file",
        metavar="FILE",
    ),
    "full": Flag("full", "list every event, not only the first 100", action="store_true"),
    "out": Flag("out", "save the events to this .nc or .csv file", metavar="FILE"),
}
_EVENT_FLAGS = flags.of_a_run(table=False)

EVENTS = Command(
    "events",
    "what happened in one sample: each link made, swapped and used, and each request",
    (
        "chain:4 --slots 10 --p-gen 0.5 --f-new 0.95",
        "chain:4 --demand 0,3,0.2 --p-gen 0.3 --qubits 1 --slots 40 --plot sample.gif",
    ),
    {
        "the sample": [_EVENT_SLOTS],
        **_EVENT_FLAGS,
        "output": [_EVENT_OUTPUT.get(x.name, x) for x in _EVENT_FLAGS["output"]],
    },
    function="events",
)

SWEEP = Command(
    "sweep",
    "the steady state at every point of a grid, with its Pareto frontier",
    (
        "tree:2,3 --q 0:1:0.05 --users leaves --plot sweep.png",
        "chain:4 --q 0.2,0.5,0.8 --cutoff log:5:500:7 --out sweep.nc",
        "ring:6 star:6 --policy srs,spare-first",
        "ring:6 --demand 0,2,0.3 --policy plan --cut each --plot cuts.png",
        "tree:2,3 --q 0:1:0.2 --group inner=0,1,2 --group leaves=leaves",
        "scenario.toml --add repeater,qubit --budget 3 --plot gains.png",
    ),
    {
        "groups and additions": [
            flags.GROUPS,
            Flag(
                "add",
                "a point for each fibre with one more repeater on it, or with one more qubit at "
                "each end of each of its channels: repeater, qubit, or both",
                metavar="NAMES",
                action="append",
            ),
            Flag("budget", "make the best addition and scan again, this many times", number, "N"),
        ],
        "the best points": [
            flags.GROUPS_OF_USERS,
            flags.metric("v, or rate for additions with demands"),
            *flags.OBJECTIVE,
            flags.STRICT,
        ],
        "minimums": flags.MINIMUMS,
        "precision and further measures": [*flags.PRECISION, *flags.MEASURES],
        **flags.of_a_run(
            Flag(
                "save_scenario",
                "write the model with a budget's additions, and its goal, to this .toml file",
                metavar="FILE",
            ),
            swept=True,
        ),
    },
    function="sweep",
    subject="TOPOLOGY ...",
    note="Any value of the model may be a list A,B,C, a range START:STOP:STEP, "
    "or log:START:STOP:COUNT. --cut each cuts every fibre in turn. With groups, each has its own "
    "axis of q. A scenario's tables [cases.NAME] are an axis too.",
)

OPTIMIZE = Command(
    "optimize",
    "the swap probability q that serves the users best",
    (
        "tree:2,3 --users leaves",
        "tree:2,3 --users leaves --per-node --min-v 2",
        "ring:6 --demand 0,3,0.1 --metric service",
    ),
    {
        "the search": [
            *flags.VARIABLES,
            Flag(
                "method",
                "gradient (default) climbs from the best of q and a coarse scan; "
                "grid scans one q for all",
                metavar="NAME",
            ),
            *flags.search_limits(0.005),
        ],
        "the goal": [flags.USERS, flags.metric("v"), *flags.OBJECTIVE],
        "minimums": flags.MINIMUMS,
        **flags.of_a_run(),
    },
    function="optimize",
)

FRONTIER = Command(
    "frontier",
    "the users' Pareto frontier, traced by gradient",
    (
        "tree:2,3 --users 0,3 --plot frontier.png",
        "chain:5 --users 0,2 --per-node --points 5",
    ),
    {
        "the search": [
            Flag("points", "the number of points on the frontier (default: 9)", number, "N"),
            *flags.VARIABLES,
            *flags.search_limits(0.005),
        ],
        "the goal": [flags.GROUPS_OF_USERS, flags.metric("v")],
        "minimums": flags.MINIMUMS,
        **flags.of_a_run(),
    },
    function="trace_frontier",
)

LEARN = Command(
    "learn",
    "a swap policy that is trained to serve the users best",
    (
        "tree:2,3 --users leaves --out policy.nc",
        "ring:6 --demand 0,3,0.1 --metric service",
    ),
    {
        "the training": [
            switch("per_node", "give each node its own weights, not each degree"),
            *flags.search_limits(0.01),
        ],
        "the goal": [flags.USERS, flags.metric("v"), *flags.OBJECTIVE],
        "minimums": flags.MINIMUMS,
        **flags.of_a_run(),
    },
    function="learn",
)

DESIGN = Command(
    "design",
    "the paths, stocks, purification and cutoff that serve the demands best",
    (
        "ring:6 --demand 0,3,0.2 --demand 1,4,0.2 --queue 2",
        "scenario.toml --metric key-rate --save-scenario designed.toml",
    ),
    {
        "the goal": [flags.metric("service"), *flags.OBJECTIVE, flags.USERS],
        "minimums": flags.MINIMUMS,
        "the search": flags.search_limits(0.005),
        **flags.of_a_run(
            Flag(
                "save_scenario",
                "write the designed model and its goal to this .toml file",
                metavar="FILE",
            )
        ),
    },
    function="design",
)

LEAST_HARDWARE = Command(
    "least-hardware",
    "the least improvement of the hardware that meets the minimums",
    (
        "scenario.toml --improve efficiency,f_new,coherence_time --min-rate 1Hz "
        "--min-fidelity 0.85",
        "chain:3 --demand 0,2,max --p-gen 0.005 --improve p_gen --min-rate 0.02",
    ),
    {
        "the hardware": [
            Flag(
                "improve",
                f"the parameters that may improve: any of {', '.join(IMPROVABLE)}",
                metavar="NAMES",
            ),
            Flag(
                "cost_weights",
                "the weight of each of their factors in the cost, in the same order (default: 1)",
                numbers,
                "A,B,...",
            ),
        ],
        "minimums": [*flags.MINIMUMS, flags.USERS],
        "the search": flags.search_limits(0.005),
        **flags.of_a_run(
            Flag(
                "save_scenario",
                "write the improved model and its minimums to this .toml file",
                metavar="FILE",
            )
        ),
    },
    function="least_hardware",
    note="Each parameter gets one factor k, which takes a probability x to x^(1/k) and a time x "
    "to k·x. The cost is the sum of the factors.",
)

DELIVERY = Command(
    "delivery",
    "the time from an empty network until two nodes share a link",
    (
        "chain:5 --between 0,4 --p-gen 0.1 --q 1",
        "scenario.toml --between Delft,Leiden --plot delivery.png",
    ),
    {
        "the delivery": [
            Flag("between", "the two nodes", metavar="A,B"),
            Flag(
                "relative_tolerance",
                "run until the 95% interval of the mean time is within this share of it "
                "(default: 0.01)",
                number,
            ),
            Flag("samples", "run this number of samples, in place of a tolerance", number, "N"),
            Flag("max_work", "the most work to spend, in samples times slots", number, "N"),
            flags.TIME_LIMIT,
        ],
        **flags.of_a_run(table=False),
    },
    function="delivery_time",
)

SENSITIVITY = Command(
    "sensitivity",
    "what the users gain from improving each piece of hardware",
    (
        "tree:2,3 --users leaves --plot upgrades.png",
        "ring:6 --demand 0,3,0.5 --metric service --wrt p_gen",
    ),
    {
        "the derivatives": [
            Flag(
                "wrt",
                "the parameters: any of q, p_gen, p_swap and p_cons (default: these four), and of "
                f"efficiency, {', '.join(NOISE)}",
                metavar="NAMES",
            ),
            Flag(
                "samples",
                "the number of samples (default: 256; on a GPU, up to 8192 shorter ones unless "
                "the slots are given)",
                number,
                "N",
            ),
            Flag(
                "slots",
                "the slots, or the time, to average over "
                "(default: 20000 slots, or with slow "
                "links 100 mixing times as far as the cost allows)",
                quantity,
                "T",
            ),
            Flag(
                "burn_in",
                "the slots, or the time, to leave out at the start "
                "(default: chosen from the model)",
                quantity,
                "T",
            ),
            Flag(
                "horizon",
                "the slots, or the time, for which a random draw is taken to have an effect "
                "(default: two mixing times)",
                quantity,
                "T",
            ),
            Flag(
                "reach",
                "the hops over which a random draw is taken to have an effect "
                "(default: any number, or 2·M above 256 nodes)",
                number,
                "HOPS",
            ),
            flags.TIME_LIMIT,
        ],
        "the goal": [flags.USERS, flags.metric("v"), *flags.OBJECTIVE],
        **flags.of_a_run(),
    },
    function="sensitivities",
)

RECOVERY = Command(
    "recovery",
    "the time that the network takes to recover from a disruption",
    (
        "tree:2,3 --flush 0 --plot recovery.png",
        "ring:6 --down 0,1 --duration 50",
    ),
    {
        "the disruption": [
            Flag(
                "flush",
                "remove every link of these nodes (default: of all, unless channels go down)",
                metavar="NODES",
            ),
            Flag(
                "down",
                "a channel that makes no links for a while (repeat it), or all",
                metavar="A,B",
                action="append",
            ),
            Flag(
                "duration",
                "the slots, or the time, for which those channels stay down",
                quantity,
                "T",
            ),
            Flag(
                "margin",
                "the users' mean v counts as back within this share of its steady value "
                "(default: 0.05)",
                number,
            ),
            Flag("samples", "the number of samples (default: 10000)", number, "N"),
            Flag(
                "slots",
                "the slots, or the time, to follow after the disruption "
                "(default: chosen from the model)",
                quantity,
                "T",
            ),
            flags.USERS,
        ],
        **flags.of_a_run(),
    },
    function="recovery",
)

TOPOLOGY = Command(
    "topology",
    "the nodes and channels of a network, as jaxcd reads them",
    (
        "zoo:Surfnet --plot surfnet.png",
        "fibres.csv --length-unit m --max-span 50",
    ),
    {
        "repeaters": [flags.of_parameter(PARAMETERS[x]) for x in ("max_span", "default_length")],
        "reading files": flags.READING,
        "output": flags.PRINTING,
    },
)

SHOW = Command(
    "show",
    "a saved result again: print it, plot it, convert it, or find its Pareto region",
    (
        "sweep.nc --plot sweep.png",
        "sweep.nc --users leaves --min-v 2",
        "result.nc --table demands.csv",
    ),
    {
        "output": [*flags.OUTPUT, flags.TABLE],
        "the Pareto region of a sweep": [
            flags.GROUPS_OF_USERS,
            flags.metric("the result's own"),
            flags.STRICT,
            *flags.MINIMUMS,
        ],
    },
    subject="FILE",
)

_IN_ORDER = (
    STEADY,
    EVOLVE,
    EVENTS,
    SWEEP,
    OPTIMIZE,
    FRONTIER,
    LEARN,
    DESIGN,
    LEAST_HARDWARE,
    DELIVERY,
    SENSITIVITY,
    RECOVERY,
    TOPOLOGY,
    SHOW,
)
COMMANDS = {x.name: x for x in _IN_ORDER}

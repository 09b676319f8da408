"""The arguments that several plots share, described once."""

from jaxcd.docstrings import with_arguments

documented = with_arguments(
    {
        "ax": "the matplotlib Axes to draw on (default: those of a new figure)",
        "metric": 'the name or word of the measure to show, such as "v" or "key-rate" '
        "(default: the one that the result was found for)",
        "nodes": "the nodes to show, or the nodes whose demands, channels or pairs to show "
        "(default: the result's users, or else all but the repeaters)",
        "demands": 'the demands to show, each as a pair of nodes or as "A,B" (default: all)',
        "labels": "the nodes to name on the map (default: all of a small network; of a large one "
        "the users or the demands' ends, or else the best-connected nodes)",
        "x": "the swept parameter on the horizontal axis (default: the one with most values)",
    }
)

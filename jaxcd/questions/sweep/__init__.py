"""The steady state over a grid of parameters."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command

COMMAND = Command(
    "sweep",
    "the steady state at every point of a grid, with its Pareto frontier",
    (
        "tree:2,3 --q 0:1:0.05 --users leaves --plot sweep.png",
        "chain:4 --q 0.2,0.5,0.8 --cutoff log:5:500:7 --out sweep.nc",
        "ring:6 star:6 --policy srs,spare-first",
        "ring:6 --demand 0,2,0.3 --policy plan --cut each --plot cuts.png",
    ),
    {
        "the best points": [flags.USERS, flags.metric("v"), *flags.OBJECTIVE, flags.STRICT],
        "minimums": flags.MINIMUMS,
        "precision and further measures": [*flags.PRECISION, *flags.MEASURES],
        **flags.of_a_run(swept=True),
    },
    function="sweep",
    subject="TOPOLOGY ...",
    note="Any value of the model may be a list A,B,C, a range START:STOP:STEP, "
    "or log:START:STOP:COUNT. --cut each cuts every fibre in turn.",
)

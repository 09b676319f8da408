"""The questions that jaxcd answers, each in the folder that has its command's name.

In such a folder, `__init__.py` declares the command and its flags, `function.py` has the Python
function, `table.py` the printed tables, and `picture.py` the panels of `--plot`. A command whose
result reads as a steady state can leave out the last two. A hyphen in a command's name is an
underscore in its folder's.
"""

COMMANDS = (
    "steady",
    "evolve",
    "events",
    "sweep",
    "optimize",
    "frontier",
    "learn",
    "design",
    "least_hardware",
    "delivery",
    "sensitivity",
    "recovery",
    "topology",
    "show",
)

"""A few small models. Tests share them, because each new shape has to be compiled."""

from dataclasses import replace

from tests.support.rules import Rules

CHAIN = [(0, 1), (1, 2)]
SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]
KITE = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 2), (5, 6)]

# Small enough to solve exactly, and idle in many slots.
LINE = Rules(3, CHAIN, 0.3, [0.3, 0.2], 0.8, 0.15, qubits=2, max_length=2, cutoff=4)
BUSY_LINE = replace(LINE, q=0.6, p_gen=[0.7, 0.8], p_cons=0.3, cutoff=3)
QUEUED_LINE = replace(
    BUSY_LINE,
    p_gen=[0.5, 0.4],
    p_cons=0.2,
    demands={(2, 0): 0.2, (0, 1): 0.3},
    queue=2,
    f_new=[0.99, 0.97],
    coherence_time=[30, 60, 20],
)

MIXED = Rules(
    8,  # one node is isolated
    KITE,
    q=[0.2, 0.9, 0.6, 1, 0.4, 0.7, 0.5, 0.5],
    p_gen=[0.9, 0.3, 0.6, 1, 0.8, 0.5, 0.7, 0.9],
    p_swap=[1, 0.5, 0.9, 1, 0.7, 1, 1, 1],
    p_cons={(2, 4): 0.9, (0, 3): 0, (5, 6): 0.5, "default": 0.1},
    qubits=[2, 3, 1, 3, 2, 3, 3, 2],
    max_length=3,
    cutoff=9,
)
# Everything at once, and idle in many slots.
SLOW_MIXED = replace(
    MIXED,
    q=[0.05, 0.2, 0.1, 1, 0.04, 0.15, 0.1, 0.1],
    p_gen=[0.09, 0.03, 0.06, 0.1, 0.08, 0.05, 0.07, 0.09],
    p_cons={(2, 4): 0.9, (0, 3): 0, (5, 6): 0.05, "default": 0.02},
    cutoff=30,
    demands={(5, 0): 0.03, (2, 3): 0.04, (4, 6): 0.02},
    queue=1,
    f_new=[0.99, 0.98, 0.97, 1, 0.99, 0.98, 0.99, 0.97],
    coherence_time=[300, 900, 500, 400, 800, 600, 700, 100],
)

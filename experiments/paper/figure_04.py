"""Without swaps: the closed forms against the consumption rate."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxcd
from experiments.paper import drawing
from experiments.paper.claims import Claim, statement

P_GEN = np.array([0.01, 0.2, 0.5, 0.8, 0.99])


def draw(axes: Any, qubits: int) -> Claim:
    p_cons = np.linspace(0, 1, 501)
    for p_gen in P_GEN:
        v, k = jaxcd.no_swaps.metrics(p_gen, p_cons, qubits)
        axes[0].plot(p_cons, v, label=f"${drawing.P_GEN} = {p_gen}$")
        axes[1].plot(p_cons, k)
    for ax, label in zip(axes, ("$v_i / d_i$", "$k_i / d_i$"), strict=True):
        ax.set(xlabel=f"consumption rate, ${drawing.P_CONS}$", ylabel=label)
        ax.set_title(f"$r = {qubits}$")
    below, above = (
        jaxcd.no_swaps.metrics(P_GEN, x, qubits)[0] for x in (P_GEN / 2, (1 + P_GEN) / 2)
    )
    ours = (
        f"at least {below.min():.2f} at p_gen/2, at most {above.max():.2f} halfway from p_gen to 1"
    )
    return statement(
        f"v/d, r = {qubits}", "drops past p_cons = p_gen", ours, below.min() > 0.5 > above.max()
    )


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    figure, axes = drawing.lettered(1, 2)
    claim = draw(axes, 5)
    figure.legend(loc="outside right upper", frameon=False)
    return figure, [claim]

"""Figure 4 for other numbers of qubits."""

from matplotlib.figure import Figure

from experiments.paper import drawing
from experiments.paper.claims import Claim
from experiments.paper.figure_04 import draw


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    figure, axes = drawing.lettered(4, 2, height=2.6)
    claims = [draw(row, qubits) for row, qubits in zip(axes, (1, 2, 5, 10), strict=True)]
    figure.legend(handles=list(axes[0, 0].lines), loc="outside right upper", frameon=False)
    return figure, claims

"""Figure 4 for other numbers of qubits."""

from matplotlib.figure import Figure

from experiments.common import panels
from experiments.paper.claims import Claim
from experiments.paper.figure_04 import draw


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    figure, axes = panels(2, 4, 3.4, 3)
    claims = [draw(column, qubits) for column, qubits in zip(axes.T, (1, 2, 5, 10), strict=True)]
    figure.legend(handles=list(axes[0, 0].lines), loc="outside right upper", frameon=False)
    return figure, claims

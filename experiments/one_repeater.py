"""The least hardware of one repeater with one qubit on each side, solved exactly.

A request arrives in every slot. The chain starts afresh whenever it serves a link or loses one to
the cutoff, so its rate and fidelity follow from one such cycle (renewal theory).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import jaxcd
from jaxcd.model.improvement import improved_value
from jaxcd.network.plain import with_column


class Case(NamedTuple):
    today: dict[str, float]  # all of it may improve; times are in slots
    loss_db: tuple[float, float]
    min_rate: float
    min_fidelity: float

    def model(self) -> jaxcd.Model:
        network = jaxcd.Network.load("chain:3")
        if "efficiency" in self.today:
            network = with_column(network, "channel", "loss", np.array(self.loss_db))
        today: dict[str, Any] = self.today
        return jaxcd.Model(network, qubits=1, demands=[(0, 2, 1)], **today)

    def rate_and_fidelity(self, factors: Any, cutoff: int) -> tuple[float, float]:
        pairs = zip(self.today.items(), factors, strict=True)
        x = {name: float(improved_value(name, value, k)) for (name, value), k in pairs}
        p = x.get("p_gen", x.get("efficiency", 1)) * 10 ** (-np.array(self.loss_db) / 10)
        ages = np.arange(1, cutoff)
        # [side, age] one side has a link of this age, and the other is about to try again.
        waiting = p[:, None] * (1 - p[::-1, None]) ** ages
        served = np.append(p.prod(), p[::-1] @ waiting)
        decayed = served @ np.exp(-np.arange(cutoff) / x["coherence_time"]) / served.sum()
        werner = ((4 * x["f_new"] - 1) / 3) ** 2 * x["gate_fidelity"] * decayed
        return served.sum() / (1 + waiting.sum()), (1 + 3 * werner) / 4

    def least_cost(self, cutoffs: Any) -> float:
        def at(cutoff: int) -> float:
            def margins(factors: Any) -> Any:
                rate, fidelity = self.rate_and_fidelity(factors, cutoff)
                return [np.log(rate / self.min_rate), 10 * (fidelity - self.min_fidelity)]

            count, limit = len(self.today), {"type": "ineq", "fun": margins}
            found = minimize(sum, [4.0] * count, bounds=[(1, None)] * count, constraints=limit)
            return found.fun if min(margins(found.x)) > -1e-5 else np.inf

        return min(map(at, cutoffs))


def _today(name: str, *values: float) -> dict[str, float]:
    return dict(zip((name, "f_new", "coherence_time", "gate_fidelity"), values, strict=True))


CASES = {
    "fast links": Case(_today("p_gen", 0.005, 0.9, 50, 0.97), (0, 0), 0.02, 0.87),
    "long fibres": Case(_today("efficiency", 0.005, 0.88, 500, 0.98), (28, 29.2), 1e-4, 0.81),
    "poor memories": Case(_today("efficiency", 0.1, 0.95, 20, 0.99), (25, 22), 5e-4, 0.85),
    "high fidelity": Case(_today("p_gen", 1e-4, 0.85, 300, 0.95), (0, 0), 2e-3, 0.97),
}
CUTOFFS = np.unique(np.geomspace(1, 3000, 120).round().astype(int))

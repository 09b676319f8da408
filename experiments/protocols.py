"""What other swap policies and a shared pool of qubits buy."""

import jaxcd
from experiments.common import Q_GRID, TREE, measured, panels, parser, row, table

if __name__ == "__main__":
    out = parser(__doc__).parse_args().out
    figure, ax = panels(1, 1, 8, 4.6)
    policies = ["srs", "spare-first", "within-reach"]
    scan = jaxcd.sweep(TREE, q=Q_GRID, policy=policies, users=[1, 3], tolerance=0.005)
    jaxcd.plot.pareto(scan, ax).set(xlabel="$v_1$ (level 1)", ylabel="$v_2$ (level 2)")
    figure.savefig(out / "policies.png")

    def at_best_q(model: jaxcd.Model, node: str) -> str:
        q = float(jaxcd.sweep(model, q=Q_GRID, seed=1).v.sel(node=node).idxmax("q"))
        fresh = jaxcd.steady_state(model.replace(q=q), 0.005).sel(node=node)
        return f"{measured(fresh.v, fresh.v_se)} at q = {q:.2f}"

    table("a leaf's best v", "at its best q")
    for name in policies:
        row(name, at_best_q(TREE.replace(policy=name), "3"))
    row("srs with a pool", at_best_q(TREE.replace(memory="pool"), "3"))

"""What other swap policies and a shared pool of qubits buy."""

import jaxcd
from experiments.common import Q_GRID, TREE, measured, panels, parser

if __name__ == "__main__":
    out = parser(__doc__).parse_args().out
    figure, ax = panels(1, 1, 8, 4.6)
    policies = ["srs", "spare-first", "within-reach"]
    scan = jaxcd.sweep(TREE, q=Q_GRID, policy=policies, users=[1, 3], tolerance=0.005)
    jaxcd.plot.pareto(scan, ax).set(xlabel="v of level 1", ylabel="v of level 2")
    figure.savefig(out / "policies.png")

    def at_best_q(model: jaxcd.Model, node: str) -> str:
        q = float(jaxcd.sweep(model, q=Q_GRID, seed=1).v.sel(node=node).idxmax("q"))
        fresh = jaxcd.steady_state(model.replace(q=q), 0.005).sel(node=node)
        return f"{measured(fresh.v, fresh.v_se)} at q = {q:.2f}"

    print(f"| a leaf's best v | {' | '.join(policies)} |\n" + "| --- " * 4 + "|")
    for length in (4, 2):
        cells = (at_best_q(TREE.replace(policy=name, max_length=length), "3") for name in policies)
        print(f"| M = {length} | {' | '.join(cells)} |")

    print("\n| best v | r | registers | pool |\n" + "| --- " * 4 + "|")
    uneven = TREE.replace(p_gen={(0, 1): 0.2, (0, 2): 0.2, "default": 0.9})
    torus = TREE.replace(network=jaxcd.Network.load("torus:4,4"), p_gen=0.3)
    for label, model, node in [
        ("a leaf", TREE, "3"),
        ("the root, with p_gen 0.2 on its channels", uneven, "0"),
        ("4×4 torus, p_gen 0.3", torus, "0"),
    ]:
        for qubits in (1, 5):
            cells = (
                at_best_q(model.replace(qubits=qubits, memory=x), node)
                for x in ("registers", "pool")
            )
            print(f"| {label} | {qubits} | {' | '.join(cells)} |", flush=True)

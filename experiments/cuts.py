"""The map of docs/cuts.md: every cut of nobel-germany."""

import jaxcd
from experiments.common import parser
from jaxcd.plot.figures import save
from jaxcd.questions.reports import as_tables, figure_of

DEMANDS = {
    ("Hamburg", "Muenchen"): 0.1,
    ("Berlin", "Koeln"): 0.1,
    ("Frankfurt", "Hamburg"): 0.15,
    ("Norden", "Leipzig"): 0.05,
    ("Stuttgart", "Berlin"): 0.1,
    ("Essen", "Nuernberg"): 0.05,
    ("Bremen", "Karlsruhe"): 0.05,
    ("Duesseldorf", "Ulm"): 0.05,
}


def nobel_germany() -> jaxcd.Model:
    return jaxcd.Model(
        jaxcd.Network.load("sndlib:nobel-germany"),
        q=1,
        p_gen=0.3,
        p_swap=0.95,
        max_length=8,
        f_new=0.99,
        coherence_time=5000,
        policy="plan",
        demands=DEMANDS,
        slot_time="1ms",
        delay=0,
    )


def main() -> None:
    folder, model = parser(__doc__).parse_args().out, nobel_germany()
    cuts = jaxcd.sweep(model, cut="each")
    print(as_tables(cuts))
    save(figure_of(cuts), folder / "cuts.png")


if __name__ == "__main__":
    main()

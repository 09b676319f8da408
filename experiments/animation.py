"""The pictures of one sample: the README's animation, and the timeline of docs/events.md."""

import jaxcd
from experiments.common import parser
from jaxcd.plot.events import save_film
from jaxcd.plot.figures import save
from jaxcd.questions.reports import figure_of


def main() -> None:
    folder = parser(__doc__).parse_args().out
    chain = jaxcd.Network.from_edges([("A", "B"), ("B", "C"), ("C", "D"), ("D", "E")])
    model = jaxcd.Model(
        chain, p_gen=0.4, p_swap=0.9, qubits=1, cutoff=8, demands={("A", "E"): 0.2}, queue=1
    )
    sample = jaxcd.events(model, slots=24, seed=1)
    save_film(sample, folder / "sample.gif", inches=(6.4, 2.6))
    save(figure_of(sample), folder / "timeline.png")


if __name__ == "__main__":
    main()

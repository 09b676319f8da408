"""What the experiments share."""

import argparse
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import jaxcd

DATA = Path(__file__).with_name("data")
TREE = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
LEAVES = ["3", "4", "5", "6"]
Q_GRID = [step / 20 for step in range(21)]


def random_tree() -> jaxcd.Model:
    return jaxcd.Model(jaxcd.Network.load(DATA / "random_tree_100.edges"), cutoff=28, max_length=10)


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--out", type=folder, default="figures", help="where to put the pictures")
    return result


def folder(name: str) -> Path:
    Path(name).mkdir(parents=True, exist_ok=True)
    return Path(name)


def panels(rows: int, columns: int, width: float = 5.6, height: float = 3.8) -> tuple[Figure, Any]:
    figure = Figure((width * columns, height * rows), dpi=100, layout="constrained")
    return figure, figure.subplots(rows, columns)


def measured(mean: Any, error: Any, digits: int = 3) -> str:
    """With two standard errors."""
    return f"{float(mean):.{digits}f} ± {2 * float(error):.{digits}f}"

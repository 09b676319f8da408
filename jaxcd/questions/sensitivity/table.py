"""The derivatives, and the channels that are most worth upgrading."""

from typing import Any

import numpy as np

from jaxcd.engine.measures.definition import CHANNELS
from jaxcd.results.focus import with_gains
from jaxcd.results.tables import steady_tables
from jaxcd.results.tables.formatting import table_of
from jaxcd.results.tables.value_cells import amount, column, title

_MOST_RANKED = 15


def _upgrades(result: Any) -> str:
    clear = np.flatnonzero(result["gain_is_clear"].values)
    best = clear[np.argsort(-result["gain"].values[clear])][:_MOST_RANKED]
    listed = steady_tables.ends(result, CHANNELS, best)
    for name, form in (("p_gen", "{}"), ("gain", "{} from 1% more"), ("d_p_gen", "{}")):
        listed[title(result, name, form)] = column(result, name, best)
    unknown, channels = int(result["d_p_gen"].isnull().sum()), result.sizes["channel"]
    return table_of(listed) + (
        f"\nOf {channels} channels, {len(clear)} have a gain that stands out from noise"
        + f", and {unknown} an unknown one" * bool(unknown)
        + "; --json has all."
    )


def tables(result: Any, full: bool) -> list[str]:
    parts = steady_tables.by_row(result, full)
    if "d_p_gen" in result:
        parts.append(_upgrades(with_gains(result)))
    if "d_p_cons" in result:
        parts.append(f"d_p_cons = {amount(result, 'd_p_cons')}")
    meaning = f"{steady_tables.objective(result)[0]}; d_x is its derivative in the probability x."
    meaning += " The plan is held fixed." * ("plan" in result)
    return [*parts, f"{meaning}\n{steady_tables.run_summary(result, full)}"]

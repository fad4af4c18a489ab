"""Coverage of credible bands on the designs, and of predictive intervals on public tables.

It shares its fits with simulation.py and real_data.py, and runs those not yet done.
"""

from __future__ import annotations

import common
import numpy as np
import pandas as pd
import real_data
import simulation

if __name__ == "__main__":
    chosen = common.flags(__doc__, ["bands", "intervals"])
    if "bands" in chosen.only:
        found = simulation.default_results(chosen)
        cells = found[found["n"] == found["n"].max()].groupby(simulation.CELL)["covered"]
        common.show("Share of true quantiles inside the 95% band", cells.agg(common.with_error))
    if "intervals" in chosen.only:
        found = real_data.quinn_results(chosen)
        columns = [f"cover {level}" for level in real_data.INTERVALS]
        table = found.groupby("file", sort=False)[["held_out", *columns]].mean()
        pooled = np.average(table[columns], axis=0, weights=table["held_out"])
        table.loc["all rows"] = pd.Series([table["held_out"].sum(), *pooled], table.columns)
        common.show("Share of held-out responses inside the central intervals", table)

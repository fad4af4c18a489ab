"""The seasonal naive forecast, which any other should beat."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from quinn._math.arrays import Array


def naive_quantiles(
    series: Array, places: Array, y: Array, seen: Array, new: Array, season: int, levels: Array
) -> Array:
    """Repeat each series' last value at the same point of the season: (len(new), len(levels)).

    `places` count the steps. The error is normal, and grows as a random walk's does from season
    to season, at the rate of the `seen` rows. A row with no such value falls back on its series'
    last, and then on all the seen rows.
    """
    past = pd.Series(y[seen]).groupby([series[seen], places[seen]]).mean()
    own, place = (past.index.get_level_values(k).to_numpy() for k in (0, 1))
    centre, spread = np.full(len(new), y[seen].mean()), np.full(len(new), y[seen].std())
    for lag in (1, season) if np.ptp(place) >= 2 * season else (1,):
        rows = pd.DataFrame({"y": past.to_numpy(), "place": place})
        cells = rows.groupby([own, place % lag])
        rates = cells["y"].diff() ** 2 / (cells["place"].diff() / lag)
        rate = rates.groupby(own).mean().reindex(series[new]).fillna(rates.mean()).to_numpy()
        last = cells.last().reindex(pd.MultiIndex.from_arrays([series[new], places[new] % lag]))
        width = np.sqrt(rate * np.maximum(places[new] - last["place"].to_numpy(), 1) / lag)
        centre, spread = np.where(np.isnan(width), [centre, spread], [last["y"], width])
    return np.asarray(centre[:, None] + spread[:, None] * ndtri(levels))

"""Opens a saved fit, in as little time as its first prediction allows."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any, cast

from quinn._api.predicting import Predicting
from quinn._storage import netcdf, schema

if TYPE_CHECKING:
    from quinn._api.estimator import QuinnRegressor


def load(path: str | os.PathLike[str]) -> QuinnRegressor:
    """Read a fit written by `QuinnRegressor.save`. It needs no CmdStan and no compiler.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    QuinnRegressor
        Fitted, with the arguments and the answers that it had when it was saved.
    """
    stored = schema.fit_from(netcdf.read(path))
    model = _Loaded()
    vars(model).update({"n_jobs": -1, "progress": "auto"} | stored.parameters)
    model._adopt(stored)
    return model._whole() if "sklearn" in sys.modules else cast("QuinnRegressor", model)


class _Loaded(Predicting):
    """Predicts at once, and turns into a QuinnRegressor when anything else is asked of it.

    Importing scikit-learn takes longer than all the rest of a first prediction. The standard
    library's ``LazyLoader`` defers a module in the same way.
    """

    def _whole(self) -> QuinnRegressor:
        from quinn._api.estimator import QuinnRegressor

        # An argument that is newer than the file takes its default.
        vars(self).update(vars(QuinnRegressor()) | vars(self))
        vars(object)["__class__"].__set__(self, QuinnRegressor)
        return cast("QuinnRegressor", self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole(), name)

    # Every object has the rest, so a request for one of them would not reach __getattr__.
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        from quinn._api.estimator import QuinnRegressor

        return QuinnRegressor

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._whole().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(self._whole())

    def __dir__(self) -> list[str]:
        return dir(self._whole())

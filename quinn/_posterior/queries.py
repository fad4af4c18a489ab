"""The questions that a distribution, its draws and its bands all answer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from inspect import cleandoc
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from quinn._checks import arguments as check
from quinn._checks.messages import warn
from quinn._data.response import Observations
from quinn._engine.quantile_solver import Solver
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.cautions import warn_beyond_follow_up
from quinn._posterior.predictor import Predictor, Query

Answer = TypeVar("Answer")
Method = TypeVar("Method")

_SLOW = 200_000  # draws times rows times levels, on which NumPy begins to keep a user waiting


@dataclass(frozen=True)
class Question:
    """A query with its values, (n_values, n_rows). `shared` values give the answer an axis."""

    name: str
    query: Query
    axis: str | None = None
    values: Array | None = None
    shared: bool = False

    def put(self, ask: Query) -> Array:
        """Answer by `Predictor.mean_of` or the like, whose result starts with the values' axis."""
        if self.values is None:
            return ask(self.query)
        if self.axis != "tau" or not self.shared:
            return ask(self.query, self.values)
        # Two levels closer than the solver's tolerance must still come out in order.
        order = np.argsort(self.values[:, 0], kind="stable")
        answer = ask(self.query, np.broadcast_to(self.values[order, :1], self.values.shape))
        np.maximum.accumulate(answer, axis=0, out=answer)
        return answer if np.all(np.diff(order) > 0) else answer[np.argsort(order)]


def answers(shape: str, parameters: str = "") -> Callable[[Method], Method]:
    """Complete a method's docstring with what all three views say of their answers."""

    def described(method: Method) -> Method:
        method.__doc__ = (
            f"{cleandoc(method.__doc__ or '')}\n{parameters}\nReturns\n-------\n"
            f"array of shape {shape}\n"
            "    From ``draws()`` it is a DataArray, and from ``bands()`` a DataFrame."
        )
        return method

    return described


at_values = answers(
    "(n,), or (n, m) with `grid`",
    """
Parameters
----------
y : float or array-like of shape (n,), optional
    One value for all rows, or one for each, which is then taken as that row's own response.
grid : array-like of shape (m,), optional
    In place of `y`: evaluate every row at all of these.
""",
)


@dataclass(eq=False, repr=False)
class Queries(ABC, Generic[Answer]):
    """Checks each question's arguments. A subclass answers it, in a form of its own."""

    _predictor: Predictor

    def __len__(self) -> int:
        return self._predictor.n_rows

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} rows, {self._predictor.n_draws:,} draws>"

    @abstractmethod
    def _answer(self, question: Question) -> Answer: ...

    def _reply(self, question: Question) -> Answer:
        if question.axis != "y":
            average = None if question.query is Law.quantile else question.query
            what, levels = "averages" if average else "quantiles", question.values
            warn_beyond_follow_up(self._predictor, what, levels, average)
            if levels is not None and not average:
                _warn_if_slow(self._predictor, levels.size)
        return self._answer(question)

    @answers("(n,), or (n, len(q)) for a list")
    def quantile(self, q: ArrayLike) -> Answer:
        """Return each row's quantiles. They never cross.

        Parameters
        ----------
        q : float or array-like
            Levels in (0, 1), in any order.
        """
        return self._shared("quantile", Law.quantile, "tau", check.levels("quantiles", q))

    @answers("(n,), or (n, m) with `grid`")
    def ppf(self, q: ArrayLike | None = None, *, grid: ArrayLike | None = None) -> Answer:
        """Return quantiles, with a level for each row if you wish.

        Parameters
        ----------
        q : float or array-like of shape (n,), optional
            One level for all rows, or one for each.
        grid : array-like of shape (m,), optional
            In place of `q`: evaluate every row at all of these.
        """
        return self._ask("quantile", Law.quantile, "tau", q, grid)

    @at_values
    def cdf(self, y: ArrayLike | None = None, *, grid: ArrayLike | None = None) -> Answer:
        """Return P(Y <= y)."""
        return self._ask("cdf", Law.cdf, "y", y, grid)

    @at_values
    def sf(self, y: ArrayLike | None = None, *, grid: ArrayLike | None = None) -> Answer:
        """Return P(Y > y), accurate far into the tail."""
        return self._ask("sf", Law.sf, "y", y, grid)

    @at_values
    def pdf(self, y: ArrayLike | None = None, *, grid: ArrayLike | None = None) -> Answer:
        """Return the density, or the probability of an atom or a count."""
        return self._ask("pdf", Law.pdf, "y", y, grid)

    @answers("(n,)")
    def zscore(self, y: ArrayLike) -> Answer:
        """Return the standard normal value that has the same centile as y.

        Parameters
        ----------
        y : float or array-like of shape (n,)
            Observed responses, none of them censored. At an atom or a count, the centile is that of
            the middle of the jump in F.
        """
        view, observed = self._observing(y, "zscore")
        return view._reply(Question("zscore", Law.zscore, "y", observed))

    @answers("(n,)")
    def mean(self) -> Answer:
        """Return each row's mean."""
        return self._reply(Question("mean", Law.mean))

    @answers("(n,)")
    def std(self) -> Answer:
        """Return each row's standard deviation."""
        return self._reply(Question("std", Law.std))

    @answers("(n,), or (n, len(q)) for a list")
    def tail_mean(self, q: ArrayLike) -> Answer:
        """Return the mean of the quantile function over (q, 1): the expected shortfall.

        Parameters
        ----------
        q : float or array-like
            Levels in (0, 1).
        """
        return self._shared("tail_mean", Law.tail_mean, "tau", check.levels("q", q))

    def _shared(self, name: str, query: Query, axis: str, values: Array) -> Answer:
        table = np.broadcast_to(values.reshape(-1, 1), (values.size, len(self)))
        return self._reply(Question(name, query, axis, table, shared=values.ndim == 1))

    def _ask(
        self, name: str, query: Query, axis: str, values: ArrayLike | None, grid: ArrayLike | None
    ) -> Answer:
        argument, read = ("q", check.levels) if axis == "tau" else ("y", check.vector)
        if (values is None) == (grid is None):
            raise ValueError(f"Give either {argument} (one value, or one a row) or grid=.")
        if grid is not None:
            points = np.atleast_1d(read("grid", grid))
            if not points.size:
                check.refuse("grid", grid, "at least one value")
            return self._shared(name, query, axis, points)
        table = self._each_row(points := read(argument, values))
        # One value for all rows is a threshold, as a grid's are, and nobody's response.
        view = self._handed(table, table) if axis == "y" and points.ndim else self
        return view._reply(Question(name, query, axis, table))

    def _each_row(self, values: Array, hint: str = ", or grid= for every row at all") -> Array:
        if values.ndim and len(values) != len(self):
            raise ValueError(
                f"There are {len(values)} values for {len(self)} rows. Give one value a row{hint}."
            )
        return np.broadcast_to(values, (1, len(self)))

    def _handed(self, lower: Array, upper: Array) -> Self:
        """Return the view that judges these responses, (1, n), and so was not given them."""
        source = self._predictor
        if source.pooled or not (source.field and source.conditioned):
            return self
        field = source.field.handed(lower[0], upper[0])
        return replace(self, _predictor=replace(source, field=field))

    def _observing(self, y: Any, purpose: str) -> tuple[Self, Array]:
        """Read uncensored responses, one for each row, with the view that judges them."""
        if np.ndim(y) == 0:
            table = self._each_row(check.vector("y", y))
        else:
            response, remedy = Observations.read(y), "Use quinn.metrics.log_score, which can."
            but = f", but {purpose} cannot"
            response.refuse(~response.point, f"{but} take a censored response", remedy)
            response.refuse(response.entry > -np.inf, f"{but} allow for its entry", remedy)
            table = self._each_row(response.lower, hint="")
        return self._handed(table, table), table


def _warn_if_slow(predictor: Predictor, n_quantiles: int) -> None:
    served = Solver.serves(predictor.network) and not (predictor.pooled or predictor.conditioned)
    if served and n_quantiles * predictor.n_draws >= _SLOW and predictor.solver is None:
        warn(
            "The compiled solver is not built on this machine, so these quantiles come from NumPy, "
            "which gives the same answers several times more slowly. Run 'quinn install' once.",
            RuntimeWarning,
        )

"""The same posterior in JAX, in float32, for exact rows. The peers sample this."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from quinn._engine.problem import Problem


def log_density(problem: Problem, rows_last: bool = True) -> Callable[[Any], Any]:
    """Return the log posterior of z and log t. `rows_last` chooses the arrays' layout."""
    network, prior = problem.network, problem.prior
    axis, cells = (0 if rows_last else 1), network.basis.n_intervals

    def laid_out(array: np.ndarray) -> Any:
        table = array.reshape(len(array), -1)
        return jnp.asarray(table.T if rows_last else table, jnp.float32)

    def along_units(vector: Any) -> Any:
        return vector[:, None] if rows_last else vector[None]

    def times(units: Any, matrix: Any) -> Any:
        return matrix.T @ units if rows_last else units @ matrix

    x, weight, y = (
        laid_out(a) for a in (problem.rows.x, problem.rows.frequency, problem.rows.lower)
    )
    splines = None if network.adaptive else laid_out(problem.spline_matrix(slice(None)))
    ends = np.cumsum([rows * columns for rows, columns in network.matrices])[:-1]
    centres = along_units(jnp.arange(network.basis.size) - 0.5)
    areas = along_units(jnp.asarray(network.basis.areas, jnp.float32))

    def log_likelihood(weights: Any) -> Any:
        pieces = zip(jnp.split(weights, ends), network.matrices, strict=True)
        *hidden, last, skip = (piece.reshape(shape) for piece, shape in pieces)
        units = x
        for layer in hidden:
            units = jnp.tanh(times(units, layer[1:]) + along_units(layer[0]))
        first = network.n_linear
        bias, block = last[0, first:], last[1:, first:]
        if network.adaptive:
            shape = prior.logits
            bias += shape.mean - bias @ shape.probe @ shape.removal[0]
            block -= block @ shape.probe @ shape.removal[1]
        logits = times(units, block) + along_units(bias)
        e = jnp.exp(logits - jax.lax.stop_gradient(logits.max(axis, keepdims=True)))
        if splines is not None:
            return jnp.vdot(weight, jnp.log((e * splines).sum(axis) / e.sum(axis)))
        frame = times(units, last[1:, :2]) + along_units(last[0, :2]) + times(x, skip)
        mu, log_s = jnp.split(frame, 2, axis)
        s = network.spread_floor + jnp.exp(log_s)
        r = (y - mu) / s
        cos = 2 * jax.lax.rsqrt(4 + r * r)
        sin = r * cos / 2
        distance = jnp.abs(cells * (0.5 + sin * (0.75 - 0.25 * sin * sin)) - centres)
        b = 0.5 * jax.nn.relu(1.5 - distance) ** 2 - 1.5 * jax.nn.relu(0.5 - distance) ** 2
        f = (e * b).sum(axis, keepdims=True) / (e * areas).sum(axis, keepdims=True)
        return jnp.vdot(weight, jnp.log(0.375 * f / s) + 5 * jnp.log(cos))

    def total(point: Any) -> Any:
        z, log_t = point[: network.size], point[network.size :]
        scales = jnp.append(jnp.exp(log_t), 1)[prior.group]
        log_prior = -z @ z / 2 + prior.firmness @ (log_t - jnp.exp(2 * log_t) / 2)
        return log_prior + log_likelihood(z * prior.unit * scales)

    return total


def fastest(problem: Problem, point: np.ndarray) -> tuple[float, Callable[[Any], Any]]:
    """Return the faster layout, and its time a gradient inside one compiled loop."""
    from problems import seconds

    count = int(np.clip(0.1 / problem.rough_seconds(True), 10, 5000))

    def timed(density: Callable[[Any], Any]) -> float:
        def step(_: Any, state: Any) -> Any:
            value, gradient = jax.value_and_grad(density)(state[0])
            return state[0] + 1e-12 * gradient, value

        loop = jax.jit(lambda start: jax.lax.fori_loop(0, count, step, (start, 0.0)))
        return min(seconds(lambda: jax.block_until_ready(loop(point))) for _ in range(4)) / count

    choices = [log_density(problem, rows_last) for rows_last in (True, False)]
    return min(((timed(density), density) for density in choices), key=lambda found: found[0])

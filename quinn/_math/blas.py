"""Holds NumPy's BLAS to one thread.

Its threads would take more cores than ``n_jobs`` allows, and their number changes the rounding,
from which a seed's draws would drift apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from threadpoolctl import ThreadpoolController

from quinn._math.sharing import shared

_pools = cache(ThreadpoolController)


@shared
def one_blas_thread() -> Iterator[None]:
    with _pools().limit(limits=1, user_api="blas"):
        yield

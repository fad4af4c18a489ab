"""Lets threads share a setting of the whole process, which lasts until the last is done with it."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any


def shared(setting: Callable[..., Iterator[Any]]) -> Callable[..., Any]:
    """Like `contextmanager`, but blocks that overlap and have one first argument enter it once."""
    counting, users = threading.Lock(), Counter[Any]()
    entered: dict[Any, tuple[ExitStack, Any]] = {}

    @contextmanager
    @wraps(setting)
    def block(*arguments: Any) -> Iterator[Any]:
        key = arguments[:1]
        with counting:
            if key not in entered:
                stack = ExitStack()
                entered[key] = stack, stack.enter_context(contextmanager(setting)(*arguments))
            users[key] += 1
        try:
            yield entered[key][1]
        finally:
            with counting:
                users[key] -= 1
                if not users[key]:
                    del users[key]
                    entered.pop(key)[0].close()

    return block

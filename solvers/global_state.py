"""Changes to the process's own state that leave no trace, even if threads overlap."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class SharedContext(Generic[Value]):
    """One context for all threads: the first to come enters it, and the last to go leaves it.

    Contexts of their own would each put back what they had found, which may be another's change.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[Value]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._stack = contextlib.ExitStack()
        self._users = 0

    def __enter__(self) -> Value:
        with self._lock:
            if not self._users:
                self._value = self._stack.enter_context(self._context())
            self._users += 1
            return self._value

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


class _Catching(threading.local):
    caught: list[Warning] | None = None


_this_thread = _Catching()


class _MatchesWhileCatching(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _this_thread.caught is not None


class _InCatchingThread(Warning, metaclass=_MatchesWhileCatching):
    """As a filter's category, it lets the warnings of all other threads pass."""


@contextlib.contextmanager
def _diverting() -> Iterator[None]:
    usual = warnings.showwarning

    def show(message: Any, *place: Any) -> None:
        if _this_thread.caught is None:
            usual(message, *place)
        else:
            _this_thread.caught.append(message)

    with warnings.catch_warnings(action="always", category=_InCatchingThread):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


_diversion = SharedContext(_diverting)


@contextlib.contextmanager
def caught_warnings() -> Iterator[list[Warning]]:
    """This thread's warnings go into the list, and are not shown."""
    outer, caught = _this_thread.caught, list[Warning]()
    _this_thread.caught = caught
    try:
        with _diversion:
            yield caught
    finally:
        _this_thread.caught = outer


def user_warnings(caught: list[Warning]) -> list[str]:
    """The messages that are for the user, each once."""
    kinds = (UserWarning, RuntimeWarning)
    return list(dict.fromkeys(str(warning) for warning in caught if isinstance(warning, kinds)))


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# Small matrices are not worth sharing out, and threads would make rounding vary.
one_blas_thread = SharedContext(lambda: _libraries().limit(limits=1, user_api="blas"))

"""Borrowing torch's random numbers and threads, which belong to the whole process."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from solvers.global_state import SharedContext

# Held while torch's generator or switches are prefnet's, or a module has other weights in it.
lock = threading.RLock()
_usual_threads = SharedContext(lambda: contextlib.nullcontext(torch.get_num_threads()))


class _Loans(threading.local):
    def __init__(self) -> None:
        self.states: list[list[Tensor]] = []  # to put back; the first is the user's
        self.is_on_one_thread = False


_loans = _Loans()


def random_state() -> list[Tensor]:
    """torch's, on the CPU and on each GPU in use."""
    on_gpus = torch.cuda.get_rng_state_all() if torch.cuda.is_available() else []
    return [torch.get_rng_state(), *on_gpus]


def _set_random_state(state: list[Tensor]) -> None:
    torch.set_rng_state(state[0].cpu())
    if state[1:]:
        torch.cuda.set_rng_state_all([own.cpu() for own in state[1:]])


def resume_random_state(state: list[Tensor]) -> None:
    """Go on from a saved `state`, if the generator is borrowed. The user's is never changed."""
    if _loans.states:
        _set_random_state(state)


@contextlib.contextmanager
def keeping_random_state() -> Iterator[None]:
    with lock:
        _loans.states.append(random_state())
        try:
            yield
        finally:
            _set_random_state(_loans.states.pop())


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's own random numbers, and afterwards put the user's back."""
    with keeping_random_state():
        # torch.manual_seed also queues calls for absent devices, which takes a millisecond.
        (torch if torch.accelerator.is_available() else torch.default_generator).manual_seed(seed)
        yield


@contextlib.contextmanager
def handed_back() -> Iterator[None]:
    """Hand torch's generator back for a while.

    In the midst of `seeded` work, the user's code and other threads get the generator.
    """
    states, own = _loans.states, random_state()
    _loans.states = []
    if states:
        _set_random_state(states[0])
    for _ in states:
        lock.release()
    try:
        if states:
            time.sleep(0)  # so that a waiting thread gets its turn
        yield
    finally:
        for _ in states:
            lock.acquire()
        _loans.states = states
        if states:
            states[0] = random_state()
            _set_random_state(own)


@functools.cache
def warm_the_heap() -> None:
    """Allocate and free one large block, when an engine first runs.

    Until that has happened, glibc hands freed memory back to the system, and page faults on the
    engines' temporary tensors take up to a third of their time.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Small tensors are not worth sharing out, and threads would make rounding vary."""
    warm_the_heap()
    is_nested, _loans.is_on_one_thread = _loans.is_on_one_thread, True
    with _usual_threads as usual:
        torch.get_num_threads()  # a new thread takes its count now, and not later from another
        torch.set_num_threads(1)
        try:
            # Autograd must work even where the caller has switched it off for good.
            with torch.inference_mode(False):
                yield
        finally:
            _loans.is_on_one_thread = is_nested
            torch.set_num_threads(1 if is_nested else usual)

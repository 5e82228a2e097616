"""A simulator's calls since the study was last saved, in a file beside it.

To rewrite the whole study after each call would take longer than many simulators do.
"""

from __future__ import annotations

import contextlib
import json
import time
from collections.abc import Sequence
from pathlib import Path

from prefnet import storage
from solvers.errors import StorageError
from solvers.plain_data import from_plain, to_plain
from solvers.statements.calls import Call

_SYNC_EVERY = 0.5  # seconds; a killed process loses nothing, and a power cut only this much work


class Journal:
    """Each line holds a place in the study's list of calls, and the calls from there."""

    def __init__(self, study: Path) -> None:
        study = study.resolve()
        self.path, self._synced = study.with_name(f"{study.name}.calls"), 0.0

    def append(self, place: int, calls: Sequence[Call]) -> None:
        try:
            with self.path.open("a") as file:
                # The break comes first, so that a line cut short cannot spoil the next.
                file.write("\n" + json.dumps([place, to_plain(calls)]))
                file.flush()
                if time.monotonic() > self._synced + _SYNC_EVERY:
                    storage.sync(file.fileno())
                    self._synced = time.monotonic()
        except OSError as error:
            raise StorageError(f"Cannot write {self.path}: {error.strerror or error}.") from None

    def replay(self, calls: list[Call]) -> None:
        """Bring `calls` up to date. One that has worked is never replaced."""
        try:
            lines = self.path.read_bytes().splitlines()
        except FileNotFoundError:
            return
        except OSError as error:
            raise StorageError(f"Cannot read {self.path}: {error.strerror or error}.") from None
        for line in lines:
            with contextlib.suppress(ValueError):
                first, written = from_plain(json.loads(line), tuple[int, list[Call]])
                for place, call in enumerate(written, first):
                    if place == len(calls) or (0 <= place < len(calls) and calls[place].z is None):
                        calls[place : place + 1] = [call]

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()

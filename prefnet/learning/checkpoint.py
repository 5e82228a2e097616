"""The file from which an interrupted fit goes on. It holds tensors and plain data, and no code."""

from __future__ import annotations

import io
import time
import zipfile
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prefnet import storage
from prefnet.inference.runs import State
from prefnet.learning import legacy
from prefnet.learning.fingerprint import Fingerprint, difference
from solvers.effort import default_effort
from solvers.errors import PrefnetError, StorageError
from solvers.reading.text import FilePath, checked_path

_FORMAT = "prefnet-checkpoint"
_VERSION = 2


class Checkpoint:
    """A fit is a sequence of runs, which `stages` follow. Each holds its run's latest state."""

    def __init__(
        self, path: FilePath, fingerprint: Fingerprint, device: torch.device, is_eager: bool = True
    ) -> None:
        self.path = checked_path(path)
        self.fingerprint = fingerprint
        self._began = time.monotonic()
        self.first_version = _VERSION  # in which the fit began
        self.stages: list[State] = self._read(device) if self.path.exists() else []
        self._free_seconds = default_effort().quick_write if is_eager else 0.0
        self._due = 0.0
        self._is_stale = False
        if not self.stages:
            self._write()  # a path that cannot be written is refused before any training
            self._due = 0.0

    @property
    def seconds(self) -> float:
        """How long the fit has run, over all its starts."""
        return time.monotonic() - self._began

    def _read(self, device: torch.device) -> list[State]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                if archive.testzip():
                    raise ValueError("a checksum is wrong")
            saved = torch.load(self.path, device, weights_only=True)
            is_ours = saved["format"] == _FORMAT
            version, fingerprint, stages = (saved[k] for k in ("version", "fingerprint", "stages"))
        except PermissionError as error:
            raise StorageError(f"Cannot read {self.path}: {error.strerror}.") from None
        except Exception:
            is_ours = False
        if not is_ours:
            raise StorageError(
                f"{self.path} is not a prefnet checkpoint, or is damaged. Choose another name."
            )
        if version not in (1, _VERSION):
            raise self.refusal("another version of prefnet")
        if other := difference(self.fingerprint, fingerprint):
            raise self.refusal(other)
        self._began -= saved["seconds"]
        if stages:
            self.first_version = saved.get("first_version", version)
        return legacy.migrated(stages) if version == 1 else list(stages)

    def refusal(self, other: str) -> PrefnetError:
        return PrefnetError(
            f"The checkpoint {self.path} was made with {other}. To start again, delete it or "
            "choose another name."
        )

    def save(self, stage: int, state: Callable[[], State], *, is_last: bool) -> None:
        """Keep the `stage`'s state, and drop later stages, which followed from an older one."""
        is_due = time.monotonic() >= self._due
        if is_due or is_last:
            self.stages[stage:] = [_copied(state())]
            self._is_stale = True
        if is_due:
            self._write()

    def close(self) -> None:
        if self._is_stale:
            self._write()

    def _write(self) -> None:
        start = time.monotonic()
        content = io.BytesIO()
        about = {"format": _FORMAT, "version": _VERSION, "fingerprint": self.fingerprint}
        about |= {"first_version": self.first_version, "seconds": self.seconds}
        torch.save(about | {"stages": self.stages}, content)
        storage.write_atomically(self.path, content.getvalue())
        self._is_stale = False
        end = time.monotonic()
        self._due = end + default_effort().write_pause * (end - start - self._free_seconds)


def _copied(value: Any) -> Any:
    """A copy with only such types as load without code.

    A scheduler's functions are the user's to give.
    """
    if isinstance(value, Tensor):
        return value.detach().clone()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        entries = {_copied(key): _copied(own) for key, own in value.items() if not callable(own)}
        return Counter(entries) if isinstance(value, Counter) else entries
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_copied, value))
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise PrefnetError(
        f"The trainer's state holds a {type(value).__name__}, but a checkpoint takes only tensors, "
        "numbers, text, lists and dicts."
    )

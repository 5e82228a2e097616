"""The same runs with the prefnet of an earlier commit, on the same machine and in the same run."""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from experiments.common import run

_CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE = "daa50e4"  # the latest


def run_at(
    commit: str, function: Callable[[Any], Any], tasks: Iterable[Any], arguments: Namespace
) -> dict[Any, Any]:
    """As `run`, on local processes. `function` is today's, and may use only what both have."""
    keep = arguments.keep and arguments.keep.resolve().with_suffix(f".{commit}.jsonl")
    own = Namespace(workers=arguments.workers, scheduler=None, keep=keep)
    command = ["git", "archive", commit, "prefnet", "solvers"]
    archive = subprocess.run(command, cwd=_CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        exchange = Path(folder, "runs.pickle")
        exchange.write_bytes(pickle.dumps((function, list(tasks), own)))
        paths = {"PYTHONPATH": os.pathsep.join([folder, str(_CHECKOUT)])}
        command = [sys.executable, "-m", "experiments.earlier", str(exchange)]
        subprocess.run(command, cwd=folder, env=os.environ | paths, check=True)
        return dict(pickle.loads(exchange.read_bytes()))


if __name__ == "__main__":
    import prefnet

    path = Path(sys.argv[1])
    if not Path(prefnet.__file__).resolve().is_relative_to(path.parent.resolve()):
        raise SystemExit(f"The installed prefnet, {prefnet.__file__}, hides the earlier one.")
    path.write_bytes(pickle.dumps(run(*pickle.loads(path.read_bytes()))))

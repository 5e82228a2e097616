import contextlib
import gc
import io
import os
import sys
from dataclasses import replace
from functools import partial
from typing import NamedTuple

# The tests run in parallel, so each process keeps to one thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.environ["MPLBACKEND"] = "Agg"

import loky  # noqa: E402
import pytest  # noqa: E402

from prefnet.cli import main  # noqa: E402
from solvers.effort import default_effort, using  # noqa: E402
from solvers.workers import pool  # noqa: E402
from tests.haste import hastened  # noqa: E402
from tests.processes import FORKS  # noqa: E402


def pytest_collection_finish():
    """The libraries are loaded by now, and the garbage collector need not search them again."""
    gc.freeze()
    gc.set_threshold(20_000)


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # loading a user's module adds its folder


@pytest.fixture(autouse=True)
def _haste(request):
    is_hasty = request.node.get_closest_marker("hasty")
    with hastened() if is_hasty else contextlib.nullcontext():
        yield


@pytest.fixture
def no_workers(monkeypatch, tmp_path):
    """Sweeps and comparisons run in this process, since a new one takes seconds to start."""
    monkeypatch.setattr("prefnet.benchmark.workers.pool", lambda _, purpose: pool(0, purpose))
    yield
    for path in tmp_path.glob("*.py"):  # another test may have a module of the same name
        sys.modules.pop(path.stem, None)


@pytest.fixture
def forked_workers(monkeypatch):
    """The pool's processes are real, but need not load the libraries again."""
    monkeypatch.setattr(
        loky, "ProcessPoolExecutor", partial(loky.ProcessPoolExecutor, context=FORKS)
    )


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing a log's pictures takes longer than a small fit."""
    monkeypatch.setattr("prefnet.fitted.figures.pictures", lambda _: {})


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command line in this process, with `typed` as the lines of standard input."""

    def run(*arguments, typed=()):
        monkeypatch.setattr(sys, "argv", ["prefnet", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{line}\n" for line in typed)))
        with pytest.raises(SystemExit) as stopped:
            main()
        return Run(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def set_effort():
    """Changes some budgets for the rest of the test."""
    with contextlib.ExitStack() as stack:
        yield lambda **budgets: stack.enter_context(using(replace(default_effort(), **budgets)))

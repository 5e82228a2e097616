"""Processes that a test may kill. They are forked from one that has loaded the libraries."""

import multiprocessing

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        "optuna",
        "prefnet.benchmark.cell",
        "prefnet.cli",
        "prefnet.learning.fitting",
        "prefnet.study.study",
        "prefnet.ui.web.server",
        "pytest",
        "sklearn.gaussian_process",
        "torch._dynamo",  # which torch's optimisers load
        "torch.utils.tensorboard",
    ]
)


def started(function, *arguments):
    process = FORKS.Process(target=function, args=arguments)
    process.start()
    return process


def exit_code(function, *arguments):
    process = started(function, *arguments)
    process.join()
    return process.exitcode

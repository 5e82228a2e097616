"""Run where prefnet has no extras: each feature that needs one must say so in one line."""

import subprocess
import sys
import zipfile
from pathlib import Path

import prefnet

problem = prefnet.Problem.from_points([[1, 2], [2, 1]])
study = prefnet.Study(problem, "tchebycheff")
USES = {
    "frames": lambda: prefnet.front(problem).to_frame(),
    "gp": lambda: prefnet.Problem.from_simulator(sum, [(0, 1)], noisy=True),
    "notebook": lambda: prefnet.widget(study),
    "optuna": lambda: prefnet.Problem.from_optuna(None),
    "plots": lambda: prefnet.plots.candidates(study.ask()),
    "pymoo": lambda: prefnet.Problem.from_pymoo(None),
    "pyomo": lambda: prefnet.Problem.from_pyomo(None),
    "web": lambda: prefnet.serve(study),
}
with zipfile.ZipFile("book.xlsx", "w") as book:
    book.writestr("xl/workbook.xml", "")
Path("grid.toml").write_text("seeds = 1")
Path("disc.toml").write_text(
    '[variables]\nx = {type = "integer"}\ny = {}\n[constraints]\ndisc = "x^2 + y^2 <= 9"\n'
    '[objectives]\na = {maximize = "x"}\nb = {maximize = "y"}'
)
COMMANDS = {
    "dask": "sweep grid.toml --scheduler tcp://127.0.0.1:1",
    "optuna": "inspect trials.db",
    "plots": "front production.toml --plot front.png",
    "scip": "inspect disc.toml",
    "web": "serve production.toml",
    "xlsx": "inspect book.xlsx --maximize a,b",
}


def check(extra: str, message: str) -> None:
    if f'pip install ".[{extra}]"' not in message or len(message.splitlines()) != 1:
        sys.exit(f"Without the extra {extra}, prefnet says: {message}")


for extra, use in USES.items():
    try:
        use()
        check(extra, "nothing")
    except prefnet.PrefnetError as error:
        check(extra, str(error))
for extra, command in COMMANDS.items():
    check(
        extra, subprocess.run(["prefnet", *command.split()], capture_output=True, text=True).stderr
    )

"""How long it takes to refuse input past each stated limit, and how much memory."""

from __future__ import annotations

import gzip
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from experiments.common import print_table
from solvers import limits

_TABLE = "prefnet.Problem.from_table({}, ['a', 'b'])"
_CALLS = {
    "a file": _TABLE.format("'large.csv'"),
    "a file, gzipped": _TABLE.format("'large.csv.gz'"),
    "a workbook": _TABLE.format("'large.xlsx'"),
    "rows of a table": _TABLE.format("'long.csv'"),
    "declared rows": "prefnet.load_problem('long.vlp')",
    "objectives": "prefnet.Problem.from_points([[0] * 101] * 2)",
    "an upload": _TABLE.format("Upload('t.xlsx', open('upload.xlsx', 'rb').read(), 10 * 2**20)"),
    "levels": _TABLE.format("'kinds.csv'").replace(")", ", categories=['kind'])"),
    "a picture": "read_bytes('large.csv', 2**25)",
    "people": "prefnet.Group(prefnet.benchmark.paper_example(), list(map(str, range(501))))",
    "nesting": "prefnet.load_problem('deep.toml')",
}
# The kernel's own peak would count the parent's memory at the fork.
_SCRIPT = """
import pathlib, time, prefnet, prefnet.benchmark, prefnet.group.group, openpyxl
from solvers.reading.text import Upload, read_bytes
start = time.perf_counter()
try:
    {}
except prefnet.PrefnetError as error:
    peak = pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(time.perf_counter() - start, int(peak) / 2**20, error)
"""


def _write_inputs(folder: Path) -> None:
    lines = b'1.5,2.5,"a, b"\n' * 2**16
    with (folder / "large.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with gzip.open(folder / "large.csv.gz", "wb", 1) as packed:
        packed.writelines([lines] * (2 * limits.FILE_BYTES // len(lines)))
    for name, size in (("large.xlsx", limits.WORKBOOK_BYTES), ("upload.xlsx", 10 * 2**20)):
        with (
            zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("xl/worksheets/sheet1.xml", "w") as part,
        ):
            part.writelines([lines] * (size // len(lines) + 1))
    row = b'1.5,2.5,"a name that makes the file nearly as large"\n'
    (folder / "long.csv").write_bytes(b"a,b,name\n" + row * (limits.DIMENSION + 1))
    (folder / "long.vlp").write_text(f"p vlp max {limits.DIMENSION + 1} 2 0 2 0\ne\n")
    (folder / "kinds.csv").write_text("a,b,kind\n" + "".join(f"1,2,k{i}\n" for i in range(61)))
    deep = "(" * 10**5 + "x" + ")" * 10**5
    objectives = f"[objectives]\na = {{maximize = '{deep}'}}\nb = {{minimize = 'x'}}"
    (folder / "deep.toml").write_text(f"[variables]\nx = {{min = 0, max = 1}}\n{objectives}")


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _write_inputs(Path(folder))
        for name, call in _CALLS.items():
            command = [sys.executable, "-c", _SCRIPT.format(call)]
            environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
            said = subprocess.check_output(command, cwd=folder, env=environment, text=True)
            seconds, peak, message = said.strip().split(" ", 2)
            rows.append([name, float(seconds), float(peak), message[:90]])
    print_table("Past a limit", ("limit", "seconds", "peak GB", "message"), rows)


if __name__ == "__main__":
    main()

"""Stated limits hold exactly. `experiments.refusals` has the time and memory that they take."""

import io

import openpyxl
import pytest

from prefnet import PrefnetError, Problem
from solvers.reading.text import Upload
from tests.helpers import write


@pytest.mark.parametrize("end", ["", "\n"])
@pytest.mark.parametrize("note", ["", '"two\nlines"'])
def test_rows_are_counted_without_the_header_and_the_lines_within_cells(monkeypatch, note, end):
    monkeypatch.setattr("solvers.limits.DIMENSION", 5)

    def table(rows):
        text = "\n".join(["a,b,note", *(f"{i},{-i},{note}" for i in range(rows))])
        return Problem.from_table(write("t.csv", text + end), ["a", "b"])

    assert table(5).size["alternatives"] == 5
    with pytest.raises(PrefnetError, match="6 rows are more than the limit of 5"):
        table(6)


def test_an_uploaded_workbook_counts_as_it_unpacks():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["a", "b", "note"], *([i, -i, f"{i}" + "x" * 30_000] for i in range(40))]:
        book.active.append(row)
    book.save(file)
    assert len(file.getvalue()) < 2**20
    with pytest.raises(PrefnetError, match="larger than the limit of 1 MiB"):
        Problem.from_table(Upload("t.xlsx", file.getvalue(), 2**20), ["a", "b"])

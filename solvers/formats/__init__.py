"""Readers of problem files, one a format."""

import warnings
from collections.abc import Callable, Sequence

from solvers.errors import PrefnetError, listing, quote
from solvers.formats.linear_model import LinearModel
from solvers.formats.lp import read_lp
from solvers.formats.mps import read_mps
from solvers.formats.toml import read_toml
from solvers.formats.vlp import read_vlp
from solvers.problem import Problem
from solvers.reading.sheet import column_names
from solvers.reading.text import (
    FilePath,
    decode,
    guessed_code_page,
    on_code_page,
    read_bytes,
    source_of,
    stem_of,
    suffix_of,
)

READERS: dict[str, Callable[[str], Problem | LinearModel]] = {
    ".toml": read_toml,
    ".vlp": read_vlp,
    ".mop": read_mps,
    ".mps": read_mps,
    ".lp": read_lp,
}
TABLES = (".csv", ".tsv", ".txt", ".md", ".xlsx")


def load_problem(
    path: FilePath,
    *,
    encoding: str | None = None,
    maximize: Sequence[str] = (),
    minimize: Sequence[str] = (),
) -> Problem:
    """Read a .toml, .vlp, .mop, .mps or .lp file, gzipped or not.

    Args:
        path: The file.
        encoding: If it is not detected rightly.
        maximize, minimize: For an LP or MPS file, names of objectives, rows or variables that
            replace its own objectives. A row also stays a constraint.

    Returns:
        The `Problem`, named after its file unless it has a name.

    Raises:
        PrefnetError: If the file cannot be read or is a table. The message names the place of a
            fault.

    Example:
        >>> prefnet.load_problem("examples/river.toml").kind
        'nonconvex'
    """
    content, suffix = read_bytes(path), suffix_of(path)
    if suffix in TABLES:
        raise PrefnetError(
            f"{path} is a table, so say which columns count: use --maximize and --minimize, "
            "or Problem.from_table."
        )
    if suffix not in READERS:
        raise PrefnetError(
            f"{path}: unknown file type {quote(suffix)}. Problems are {listing(READERS)}, "
            f"and tables are {listing(TABLES)}."
        )
    text = decode(content, path, encoding)
    if code_page := guessed_code_page(content, encoding):
        warnings.warn(f"{path}: {on_code_page(code_page)}", stacklevel=2)
    try:
        problem = READERS[suffix](text)
        if isinstance(problem, LinearModel):
            problem = problem.problem(column_names(maximize), column_names(minimize))
        elif maximize or minimize:
            raise PrefnetError(
                "it has its own objectives; --maximize and --minimize are for tables, LP and MPS."
            )
    except PrefnetError as error:
        raise type(error)(f"{path}: {error}") from None
    return problem.read_from(source_of(path, content), stem_of(path))

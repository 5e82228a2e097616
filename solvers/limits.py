"""Sizes past which input is refused, well above real use."""

from solvers.errors import PrefnetError

FILE_BYTES = 256 * 2**20  # after decompression
WORKBOOK_BYTES = 4 * FILE_BYTES  # its XML is far longer than the same table as text
DIMENSION = 5_000_000  # variables, constraints or table rows
OBJECTIVES = 100
NESTING = 60  # brackets, signs and powers inside one another


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise PrefnetError(f"{count:,} {what} are more than the limit of {limit:,}.")

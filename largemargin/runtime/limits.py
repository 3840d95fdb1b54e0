"""Size limits, checked before the arrays they guard are allocated."""

from largemargin.exceptions import SizeError

MAX_ROWS = 10_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
# The solvers work in the smaller of rows and columns, at a cost of its cube.
MAX_DIMENSION = 2_000
# A spline's basis and a factor's contrasts are built through square matrices.
MAX_BASIS = 5_000
MAX_LEVELS = 14_000
MAX_SUBGRADIENT_LASSO = 200
MAX_CLASSES = 100
MAX_RESAMPLES = 100_000
MAX_REPEATS = 1_000
MAX_PENALTIES = 200
MAX_FITS = 2_000_000
MAX_LEAVE_ONE_OUT = 20_000
MAX_CIS_RESAMPLES = 2_000


def check_size(count: float, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise SizeError(
            f"{what} would be {count:,.0f}, and the limit is {limit:,}. {remedy}"
        )


def check_design_size(rows: int, columns: int) -> None:
    fewer = "Use fewer terms, merge rare levels, or take a sample of the rows."
    check_size(rows, MAX_ROWS, "The number of rows", "Take a sample of them.")
    check_size(columns, MAX_COLUMNS, "The number of design columns", fewer)
    shape = f"({rows:,} x {columns:,})"
    check_size(rows * columns, MAX_CELLS, f"Rows times columns {shape}", fewer)
    check_size(
        min(rows, columns),
        MAX_DIMENSION,
        f"The smaller of rows and columns {shape}",
        fewer,
    )

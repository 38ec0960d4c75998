"""A thin layer over HiGHS, in NumPy's and SciPy's terms."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from amodlib.arrays import Bools, Floats, Ints
from amodlib.errors import AmodError

_LARGE = 150_000  # entries, from which a solve may take long enough to be interrupted


class LinearProgram:
    """A HiGHS model that grows by blocks of rows and columns. Every variable is at least zero."""

    def __init__(self, **options: str | float) -> None:
        self.highs = highspy.Highs()
        for name, value in {"output_flag": False, **options}.items():
            self.highs.setOptionValue(name, value)

    def add_rows(self, lower: ArrayLike, upper: Floats, matrix: sparse.sparray = None) -> Ints:
        """Add constraints on the existing columns, and return their numbers."""
        first, count = self.highs.getNumRow(), len(upper)
        rows = sparse.csr_array((count, 0) if matrix is None else matrix)
        bounds = np.full(count, lower, dtype=float), upper
        self.highs.addRows(count, *bounds, rows.nnz, rows.indptr, rows.indices, rows.data)
        return np.arange(first, first + count)

    def add_columns(self, cost: ArrayLike, upper: ArrayLike, matrix: sparse.sparray) -> Ints:
        """Add variables to the existing rows, and return their numbers."""
        block = sparse.csc_array(matrix)
        first, count = self.highs.getNumCol(), block.shape[1]
        cost, lower, upper = (np.full(count, each, dtype=float) for each in (cost, 0, upper))
        entries = block.nnz, block.indptr, block.indices, block.data
        self.highs.addCols(count, cost, lower, upper, *entries)
        return np.arange(first, first + count)

    def solve(self) -> tuple[Floats, Floats] | None:
        """Return the variables and the rows' duals, or None if the rows cannot all hold."""
        if self.highs.getNumNz() < _LARGE:
            self.highs.run()
        else:
            self._run_beside()
        status, statuses = self.highs.getModelStatus(), highspy.HighsModelStatus
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return None
        if status != statuses.kOptimal:
            raise AmodError(f"HiGHS stopped early: {self.highs.modelStatusToString(status)}.")
        solution = self.highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def optimum(self) -> tuple[Floats, Floats]:
        """Solve a program that is known to be feasible and bounded."""
        with suppress(AmodError):
            if answer := self.solve():
                return answer
        self.highs.clearSolver()  # an old basis can be ill-conditioned, so try once from cold
        if answer := self.solve():
            return answer
        raise AmodError("HiGHS found no solution to a program that has one.")

    def basis(self) -> tuple[Bools, Bools]:
        """Return which columns, and which rows, are basic in the last solution."""
        _, basic = self.highs.getBasicVariables()  # type: ignore[attr-defined]
        columns, rows = np.zeros(self.highs.getNumCol(), bool), np.zeros(len(basic), bool)
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = True
        return columns, rows

    def start_from(self, columns: Bools, rows: Bools) -> None:
        """Start from a basis. Other columns are at zero, and other rows at their upper bound."""
        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        basic, lower, upper = status.kBasic, status.kLower, status.kUpper
        basis.col_status = [basic if each else lower for each in columns.tolist()]
        basis.row_status = [basic if each else upper for each in rows.tolist()]
        basis.alien = False  # or HiGHS would factorise it once more, to check it
        self.highs.setBasis(basis)

    def _run_beside(self) -> None:
        """Solve in another thread, since Python answers no signal while HiGHS has this one."""
        self.highs.HandleUserInterrupt = True  # it then asks after each step whether to stop
        with ThreadPoolExecutor(1) as thread:
            solving = thread.submit(self.highs.run)
            try:
                while wait([solving], timeout=0.5).not_done:  # on Windows, only a timed wait ends
                    pass
            except BaseException:
                self.highs.cancelSolve()
                raise
        solving.result()

"""The linear program of `RecedingHorizon`: vehicles that flow through stations and steps of time.

There is a row for each step and station. The vehicles that come to it either leave empty, or are
offered to its passengers. Those on offer fill *bins*, best first: a vehicle in a bin finds a
passenger with that bin's chance, and otherwise stays for the next step.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from amodlib.arrays import Bools, Floats
from amodlib.routing._program import LinearProgram

# No demand of a given mean and deviation exceeds a stock z deviations above that mean by more, on
# average, than (sqrt(1 + z^2) - z) / 2 deviations (Scarf). A bin's chance is the slope there.
_KNOTS = np.array([-1, 0, 0.8, 2, 4, 8])
_SHORTAGE = (np.hypot(1, _KNOTS) - _KNOTS) / 2
CHANCE = np.r_[1, -np.diff(_SHORTAGE) / np.diff(_KNOTS), 0]

# These were chosen on 1 March 2012. The costs are in passengers.
_NEIGHBOURS = 10  # a vehicle goes further in several moves
_DISCOUNT = 0.75  # the worth of a passenger who comes one usual trip later
_DRIVING_COST = 0.01  # of driving empty for as long as a usual trip
_CROWDING_COST = 0.01  # for each full link that an empty vehicle drives; a move may cross dozens
_SHORTEST_STEP = 0.7  # in usual trips; with quicker decisions only part of a step is carried out
_MOST_STEPS = 6  # between two decisions


def bin_sizes(demand: Floats, deviation: Floats) -> Floats:
    """Return the vehicles that each bin holds, along a new last axis. The last has no end."""
    knots = (demand[..., None] + deviation[..., None] * _KNOTS).clip(0)
    return np.diff(knots, prepend=0, append=np.inf)


def _moves(time_h: Floats) -> tuple[Bools, float]:
    """Join each station to its neighbours, and all into one whole; give the widest gap too."""
    tree = minimum_spanning_tree(np.maximum(time_h, time_h.T) + 1e-6).toarray()
    rank = np.minimum(time_h.argsort(0).argsort(0), time_h.argsort(1).argsort(1))
    joined = (rank <= _NEIGHBOURS) | (tree + tree.T > 0)
    return joined & ~np.eye(len(time_h), dtype=bool), tree.max()


class Lookahead:
    """One hour's program. From one decision to the next only bounds and costs change."""

    def __init__(self, time_h: Floats, trip_h: float, interval_h: float, ahead: int) -> None:
        joined, gap_h = _moves(time_h)
        self.origin, self.destination = np.nonzero(joined)
        self.usual_h = usual_h = max(trip_h, gap_h)  # so that any gap is crossed within a step
        self.committed = int(np.clip(round(interval_h / usual_h), 1, _MOST_STEPS))
        first_h = max(interval_h, _SHORTEST_STEP * usual_h)
        later = first_h + usual_h * np.arange(1, ahead + 1)
        self.edges_h = edges = np.r_[np.linspace(0, first_h, self.committed + 1), later]
        self.worth = _DISCOUNT ** (edges[:-1] / usual_h)
        # Of the vehicles that leave evenly through step t, landing[t, u] arrive in step u.
        begin, length = edges[:-1, None, None, None], np.diff(edges)[:, None, None, None]
        self.landing = np.diff(
            ((edges[:, None, None] - time_h - begin) / length).clip(0, 1), axis=1
        )

        steps, count, pairs = len(self.worth), len(time_h), len(self.origin)
        leaves, lands = (
            sparse.csr_array((np.ones(pairs), (end, np.arange(pairs))), shape=(count, pairs))
            for end in (self.origin, self.destination)
        )
        share = self.landing[:, :, joined]
        moves = sparse.block_array(
            [[leaves * (t == u) - lands * share[t, u] for t in range(steps)] for u in range(steps)]
        )
        cells = steps * count
        offered = sparse.kron(sparse.eye_array(cells), np.ones((1, len(CHANCE))))
        left_over = sparse.kron(sparse.eye_array(cells, k=-count), 1 - CHANCE[None])
        driving = _DRIVING_COST * np.outer(self.worth, time_h[joined] / usual_h)

        self.program = new_program(np.zeros(cells))
        useful = share.sum(axis=1) > 0.5  # most moves of the last step end beyond the horizon
        useful[: self.committed] = True
        cost = driving[useful] + 1e-4  # of equal ways, take that with the fewest moves
        self.program.add_columns(cost, np.inf, moves.tocsc()[:, useful.ravel()])
        self.bins = self.program.add_columns(0, np.inf, offered - left_over)

    def limit(self, use: sparse.csr_array, room_per_hour: Floats) -> None:
        """Charge the moves about to be made for what they put on links beyond their room.

        `use` is the (links, moves) share of each move that drives each link.
        """
        room = np.tile(room_per_hour * self.edges_h[1], self.committed)
        rows = self.program.add_rows(-np.inf, room, sparse.block_diag([use] * self.committed))
        excess = -sparse.eye_array(self.program.highs.getNumRow(), format="csc")[:, rows]
        self.program.add_columns(_CROWDING_COST, np.inf, excess)

    def solve(self, supply: Floats, demand: Floats, deviation: Floats, weight: Floats) -> Floats:
        """Return the (committed steps, moves) vehicles to send, given (steps, stations) arrays."""
        highs, bins = self.program.highs, self.bins
        sizes, worth = bin_sizes(demand, deviation), np.outer(self.worth, weight)
        highs.changeColsCost(len(bins), bins, -np.outer(worth, CHANCE).ravel())
        highs.changeColsBounds(len(bins), bins, np.zeros(len(bins)), sizes.ravel())
        for row, vehicles in enumerate(supply.ravel().tolist()):
            highs.changeRowBounds(row, vehicles, vehicles)
        sent = self.program.optimum()[0][: self.committed * len(self.origin)]
        return np.reshape(sent, (self.committed, -1)).clip(0)


def new_program(upper: Floats) -> LinearProgram:
    """Return a program with no variables yet, whose rows have these upper limits."""
    program = LinearProgram(
        presolve="off",
        simplex_scale_strategy=0,
        simplex_dual_edge_weight_strategy=1,  # Devex needs no start-up
    )
    program.add_rows(-np.inf, upper)
    return program

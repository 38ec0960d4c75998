"""The built-in controllers: none, the paper's policy hour by hour, and feedback."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from amodlib import checks
from amodlib.arrays import Floats, Ints
from amodlib.errors import InputError
from amodlib.routing._program import LinearProgram
from amodlib.simulation.control import FleetState, Orders
from amodlib.simulation.forecast import Forecast


def no_rebalancing(state: FleetState) -> None:
    """Leave every vehicle where its last passenger did. Passengers take the quickest path."""


@dataclass(frozen=True)
class OpenLoop:
    """The paper's policy for each hour of a forecast. It never looks at the fleet."""

    forecast: Forecast

    def __post_init__(self) -> None:
        _require_forecast(self.forecast)

    def __call__(self, state: FleetState) -> Orders:
        """Return this hour's routes, and its rates of rebalancing."""
        plan = self.forecast.plan(state.hour)
        return Orders(plan=plan, virtual_passengers=plan is not None)


@dataclass(frozen=True)
class Feedback:
    """Solve a transportation problem at each decision, from where the vehicles are.

    Stations whose `surplus` is positive give idle vehicles to those where it is negative: as many
    as can be, at the least driving time. A giver keeps a few for its own next passengers. The moves
    leave together, go by the quickest path and heed no capacity.
    Passengers take the routes of the forecast's hourly plan, as they do under `OpenLoop`.

    Attributes
    ----------
    forecast : Forecast
    lead_h : float
        The horizon lies this far beyond the next decision; about the time of a short move.
        Longer is not better, as vehicles then wait for later passengers while others are lost.
    safety : float
        The reserve that a station wants, in standard deviations of its stock at the horizon.
    """

    forecast: Forecast
    lead_h: float = 0.05
    safety: float = 3.0

    def __post_init__(self) -> None:
        _require_forecast(self.forecast)
        checks.positive("lead_h", self.lead_h, or_zero=True)
        checks.positive("safety", self.safety, or_zero=True)

    def __call__(self, state: FleetState) -> Orders:
        """Return the moves to make now, and this hour's routes for passengers."""
        surplus = self.surplus(state)
        # Vehicles that are only expected cannot serve the next passengers, so keep one standard
        # deviation of their number.
        kept = np.sqrt(self.forecast.rates(state.hour).sum(axis=1) * state.interval_h)
        supply = np.minimum(surplus, state.idle - kept).round().clip(0)
        moves = cheapest_moves(supply, (-surplus).round().clip(0), state.travel_time_h)
        return Orders(moves, self.forecast.plan(state.hour))

    def surplus(self, state: FleetState) -> Floats:
        """Return each station's expected stock at the horizon, less its queue and its reserve.

        If the fleet cannot fill every reserve, they all shrink in proportion. If it cannot even
        meet the expected demand, the stations share the shortage in the same proportion.
        """
        if len(self.forecast.day.stations) != len(state.idle):
            raise InputError("The forecast must have the stations of the day that is replayed.")
        horizon_h = state.interval_h + self.lead_h
        now, end = state.time_h, state.time_h + horizon_h
        leaving, arriving = np.zeros((2, len(state.idle)))
        for hour in range(int(now), int(np.ceil(end))):
            rates, begins, ends = self.forecast.rates(hour), max(now, hour), min(end, hour + 1)
            leaving += rates.sum(axis=1) * (ends - begins)
            in_time_h = np.clip(end - state.travel_time_h, begins, ends) - begins
            arriving += (rates * in_time_h).sum(axis=0)
        stock = state.idle + state.inbound(horizon_h) + arriving - leaving - state.waiting
        spread = np.sqrt(leaving + arriving)  # both counts are Poisson
        affordable = stock.sum() / spread.sum() if spread.any() else 0.0
        return stock - min(self.safety, affordable) * spread


def cheapest_moves(supply: ArrayLike, need: ArrayLike, travel_time_h: Floats) -> Ints:
    """Meet as much of the need as the supply allows, with the least driving.

    Parameters
    ----------
    supply, need : (stations,) int
        The vehicles that each station can give, and that it wants. None may have both.
    travel_time_h : (stations, stations) float

    Returns
    -------
    (stations, stations) int
        The vehicles to send, with origins as rows.
    """
    supply, need = (
        _vehicles("supply", supply, travel_time_h),
        _vehicles("need", need, travel_time_h),
    )
    if (both := (supply > 0) & (need > 0)).any():
        raise InputError(f"Station {both.argmax()} has both a supply and a need; net them first.")
    moves = np.zeros(np.shape(travel_time_h), dtype=np.int64)
    givers, takers = np.flatnonzero(supply), np.flatnonzero(need)
    if not (len(givers) and len(takers)):
        return moves
    cost = np.asarray(travel_time_h)[np.ix_(givers, takers)]
    if not np.isfinite(cost).all():
        raise InputError("travel_time_h must be finite from each giver to each taker.")

    # One row for each giver and each taker; those on the scarcer side hold with equality.
    upper = np.concatenate([supply[givers], need[takers]], dtype=float)
    is_giver = np.arange(len(upper)) < len(givers)
    lower = np.where(is_giver == (supply.sum() <= need.sum()), upper, 0.0)
    giver, taker = np.indices(cost.shape).reshape(2, -1)
    rows = np.column_stack([giver, len(givers) + taker]).ravel()
    ends = sparse.csc_array((np.ones(len(rows)), rows, 2 * np.arange(cost.size + 1)))
    program = LinearProgram(presolve="off")
    program.add_rows(lower, upper)
    program.add_columns(60 * cost.ravel(), np.inf, ends)
    # The corners of a transportation problem with whole supplies and needs are whole.
    moves[givers[giver], takers[taker]] = np.round(program.optimum()[0])
    return moves


def _vehicles(name: str, values: ArrayLike, travel_time_h: Floats) -> Ints:
    counts = np.asarray(values, dtype=float)
    whole = np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts))
    if counts.shape * 2 != np.shape(travel_time_h) or not whole.all():
        raise InputError(f"{name} must hold a whole number, zero or more, for each station.")
    return counts.astype(np.int64)


def _require_forecast(forecast: object) -> None:
    if not isinstance(forecast, Forecast):
        raise InputError(f"This controller needs a Forecast(day), not {forecast!r}.")

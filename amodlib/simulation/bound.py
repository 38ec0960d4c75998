"""The most passengers that any controller could serve, even one that knows the day's trips.

Give a vehicle a price at each station and time, in passengers: never negative, and never raised by
waiting or by driving empty. A trip's *gain* is one, less the price that its vehicle loses on it.
Summing along each vehicle's day shows that the passengers served are at most the fleet's price at
the start plus all the positive gains.

That holds for any such prices. A linear program finds good ones, which run straight between the
points of a grid of times. It merges like trips, but the sum is then taken over the real trips at
their real times. So a coarse grid can loosen the bound, and cannot break it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from amodlib import checks
from amodlib.arrays import Floats, Ints, read_only
from amodlib.errors import InputError
from amodlib.routing import travel_times_h
from amodlib.simulation._clock import Clock
from amodlib.simulation._lookahead import new_program
from amodlib.simulation.day import Replay

_TOLERANCE = 1e-6  # the most that an empty journey may raise a price
_BANDS = 5  # of length, among the trips from one station
_MOST_PRICES = 200_000


@dataclass(frozen=True, eq=False)
class ServiceBound:
    """What `service_bound` proved.

    Attributes
    ----------
    passengers : int
    served : float
        No controller serves more of them, with the replay's fleet and start.
    price : (times, stations) float
        The proof: a vehicle's price at each multiple of the step, in free-flow time.
    gains : float
        The sum of the trips' positive gains at those prices.
    """

    passengers: int
    served: float
    price: Floats
    gains: float

    @property
    def availability(self) -> float:
        """The bound on the share served."""
        return self.served / self.passengers

    def least_fleet(self, target_served: float) -> int:
        """Return a fleet below which nothing serves this share, wherever the vehicles start.

        It is tightest if the share is near `availability`.
        """
        if checks.positive("target_served", target_served) > 1:
            raise InputError(f"target_served is a share (0.95 is 95%), not {target_served!r}.")
        short, dearest = target_served * self.passengers - self.gains, self.price[0].max()
        return max(1, math.ceil(short / dearest - 1e-6)) if dearest > _TOLERANCE else 1


def service_bound(run: Replay, step_h: float = 1.0) -> ServiceBound:
    """Bound the passengers served on the trips of a replay's first replication, warm-up included.

    The bound is for that replay's fleet, start, patience and hourly speeds, and for any controller,
    routes, congestion and rule for calling vehicles from other stations. A shorter `step_h`, which
    is the spacing of the prices in free-flow time, takes longer and is usually tighter.

    Raises
    ------
    InputError
        If vehicles can beat the quickest free-flow time, as they do with random travel times.
    """
    if not isinstance(run, Replay):
        raise InputError(f"service_bound needs the result of a replay, not {run!r}.")
    checks.positive("step_h", step_h)
    time_h, hours = travel_times_h(run.day.roads, run.day.stations), len(run.day.trips_per_hour)
    clock, driven = Clock(run.hourly_speed_share, 1, hours), run.log.dropna()
    took = clock.reading(driven["arrival_h"]) - clock.reading(driven["departure_h"])
    quickest = time_h[driven["origin"], driven["destination"]]
    if run.travel_times != "fixed" or (took < quickest - 1e-9).any():
        raise InputError(
            "The bound needs vehicles that never beat the free-flow time. Replay with "
            "travel_times='fixed', and with no slowdown below 1."
        )
    trips = run.log[~run.log["empty"]]
    if not len(trips):
        raise InputError("The replay's first replication has no passengers to bound.")
    origin, destination, asked = (
        trips[key].to_numpy() for key in ("origin", "destination", "time_h")
    )
    # From here on, time is counted in steps.
    first, last = (clock.reading(asked + wait) / step_h for wait in (0, run.patience_h))
    drive, steps = time_h / step_h, int(min(last.max(), 2 * first.max())) + 1
    if steps * len(drive) > _MOST_PRICES:
        raise InputError(f"A step_h of {step_h:g} needs over {_MOST_PRICES:,} prices. Lengthen it.")
    price = _prices(origin, destination, first, drive, run.start, steps)

    # A gain runs straight between the pickups that start or end on the grid, so try only those.
    ride, pickups = drive[origin, destination], [first]
    for later in range(math.ceil(min((last - first).max(), steps)) + bool(run.patience_h)):
        pickups += [np.ceil(first + lag) + later - lag for lag in (0, ride)]
    gain = np.zeros(len(trips))
    for pickup in pickups:
        start = pickup.clip(first, last)
        gain = np.maximum(
            gain, 1 + _at(price, destination, start + ride) - _at(price, origin, start)
        )
    served = min(len(trips), run.start @ price[0] + gain.sum())
    return ServiceBound(len(trips), float(served), read_only(price), float(gain.sum()))


def _at(price: Floats, station: Ints, time: Floats) -> Floats:
    """Interpolate the prices. Those of the last point are zero, and stay so."""
    point = np.minimum(time, len(price) - 2).astype(np.int64)
    part = np.minimum(time - point, 1)
    return (1 - part) * price[point, station] + part * price[point + 1, station]


def _prices(
    origin: Ints, destination: Ints, time: Floats, drive: Floats, start: Ints, steps: int
) -> Floats:
    """Solve for the most trips served, with each departure and arrival split between two points."""
    count = len(drive)

    def split(station: Ints, when: Floats) -> sparse.csc_array:
        point, part = np.divmod(when, 1)
        rows = np.minimum(np.r_[point, point + 1], steps).astype(np.int64) * count
        place = rows + np.tile(station, 2), np.tile(np.arange(len(when)), 2)
        shape = (steps + 1) * count, len(when)
        return sparse.csc_array((np.r_[1 - part, part], place), shape=shape)[: steps * count]

    def journeys(leaves: Ints, reaches: Ints, when: Floats) -> sparse.csc_array:
        return split(leaves, when) - split(reaches, when + drive[leaves, reaches])

    drive = drive + np.eye(count)  # a journey from a station to itself is a wait of one step
    # Merge the trips of each step and pair, and then those of an origin that are about as long.
    key = (time.astype(np.int64) * count + origin) * count + destination
    _, one, group, size = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
    trips = journeys(origin[one], destination[one], np.bincount(group, time) / size)
    rank = drive.argsort(axis=1).argsort(axis=1)
    band = (rank * min(_BANDS / count, 1)).astype(np.int64)[origin[one], destination[one]]
    merged = np.unique(key[one] // count * _BANDS + band, return_inverse=True)[1]
    total = np.bincount(merged, size).astype(float)
    trips = trips @ sparse.csc_array((size / total[merged], (np.arange(len(size)), merged)))
    # Start from serving everyone, and refuse trips at a cost of one each.
    spare = np.r_[start, np.zeros((steps - 1) * count)] - trips @ total
    program = new_program(spare)
    program.add_columns(1, total, -trips)
    grid, leaves, reaches = np.nonzero([(rank < 6) | np.eye(count, dtype=bool)] * steps)
    when = grid.astype(float)

    # Add the empty journeys that raise a price most, until none does. Again only those that start
    # or end on the grid need be tried.
    station = np.arange(count)
    while True:
        program.add_columns(0, np.inf, journeys(leaves, reaches, when))
        dual = -program.optimum()[1].clip(None, 0)
        price, found = np.r_[dual, np.zeros(count)].reshape(-1, count), []
        for point, lag in np.ndindex(steps + 1, 2):
            times = (point - lag * drive).clip(0)
            rise = _at(price, station, times + drive) - _at(price, station[:, None], times)
            best = rise >= np.minimum(rise.max(axis=0), rise.max(axis=1, keepdims=True))
            pairs = np.nonzero(best & (rise > _TOLERANCE))
            found.append((*pairs, times[pairs]))
        leaves, reaches, when = map(np.concatenate, zip(*found, strict=True))
        if not len(when):
            return price

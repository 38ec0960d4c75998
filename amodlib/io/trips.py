"""From trip records to a scenario: snap, select, place stations, and divide by the time covered."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from amodlib import checks
from amodlib.arrays import Ints
from amodlib.city import Roads, Scenario, nearest, place_stations
from amodlib.city.roads import connected_parts
from amodlib.errors import InputError
from amodlib.io._options import applied
from amodlib.io._table.files import Member, data_files, members
from amodlib.io._table.sheets import Sheet
from amodlib.io._trips.ledger import Ledger
from amodlib.io._trips.period import Period
from amodlib.io._trips.records import RecordFile, trip_sheet
from amodlib.io._trips.snapping import Snapper
from amodlib.io.formats import DETECT, MAX_TRIP_BYTES, FileFormat
from amodlib.io.networks import strong_part
from amodlib.io.notes import collecting_notes, counted, listed, note, quoted
from amodlib.progress import progress

if TYPE_CHECKING:
    import geopandas

DEFAULT_STATIONS = 50
_SMALL_ISLAND = 30  # trips; so few may lie apart by chance, however small the sample


@dataclass(frozen=True, eq=False)
class TripDemand:
    """The demand found in trip records, and an account of every row.

    Attributes
    ----------
    scenario : Scenario
        Its rates add up to ``used / hours_covered``.
    read, used : int
        ``read`` is ``used`` plus all of `dropped`.
    dropped : dict
        The rows left out for each reason.
    hours_covered : float
        The time within the chosen dates and hours for which there are records.
    by_date : dict
        If it was asked for: each date's trips in order of time, as a (3, trips) array of the
        second of the day, the origin's node and the destination's node. It includes the trips
        within one station and on separate islands.
    """

    scenario: Scenario
    read: int
    used: int
    dropped: dict[str, int]
    hours_covered: float
    by_date: dict[date, Ints] = field(default_factory=dict, repr=False)


def read_trips(
    paths: str | Path | Iterable[str | Path],
    roads: Roads,
    *,
    hours: int | str | Iterable[int] | None = None,
    dates: str | None = None,
    stations: int | None = None,
    seed: int = 0,
    zones: "geopandas.GeoSeries | None" = None,
    snap_m: float | None = None,
    hours_covered: float | None = None,
    file_format: FileFormat = DETECT,
    by_date: bool = False,
) -> TripDemand:
    """Turn trip records into demand on `roads`, in memory that does not grow with the rows.

    Each end of a trip goes to its nearest node, and from there to the nearest station. A
    file or a run of rows that stands twice counts once.

    Parameters
    ----------
    paths : one path or several
        CSV, Parquet or xlsx, packed or not. A folder or a pattern with ``*`` stands for its files.
    roads : Roads
    hours : int, str or None
        Such as ``7`` or ``"7-10"``, for 07:00 to 10:00. None takes them all.
    dates : str or None
        Such as ``"2024-01-08..2024-01-12"`` or ``"2024-01,mon-fri"``. None takes them all.
    stations : int or None
        How many to place by k-means. None is 50, or as many as the pickups allow.
    seed : int
    zones : geopandas.GeoSeries or None
        From `read_zones`, for records that name zones. Without it, New York's ``PULocationID``
        names a built-in zone of Manhattan, and any other id names a node.
    snap_m : float or None
        A place further than this from every node is outside the network. None is 500 m, or the
        median length of a link if that is more.
    hours_covered : float or None
        The time to divide by, in place of the one worked out from the records.
    file_format : FileFormat
    by_date : bool
        Keep the single trips too, in memory.
    """
    period = Period.parse(hours, dates)
    checks.whole_number("seed", seed, 0, 2**32 - 1)
    if stations is not None:
        checks.whole_number("stations", stations, 2, checks.MAX_STATIONS)
    for option, value in {"--snap-m": snap_m, "--hours-covered": hours_covered}.items():
        if value is not None:
            checks.positive(option, value)
    paths = [paths] if isinstance(paths, str | Path) else [*paths]
    files, snapper = data_files(paths), Snapper(roads, snap_m)
    name = files[0].name + (f" and {counted(len(files) - 1, 'more file')}" if files[1:] else "")

    with tempfile.TemporaryFile() as filed, tempfile.TemporaryFile() as chosen:
        ledger, hours_of = Ledger(filed, chosen, period), dict[str, set[float]]()
        with progress("Reading trips", sum(file.stat().st_size for file in files)) as advance:
            for member, sheet in _sheets(files, paths, file_format):
                source = RecordFile(sheet, snapper, zones, file_format)
                ledger.open(member.name)
                busy = hours_of[member.name] = set()
                for records in source.records(period):
                    if source.times.in_utc and (hours is not None or dates is not None or by_date):
                        raise InputError(
                            f"The times in {member.name} are in UTC. To pick hours or dates, give "
                            "the city's --timezone, such as America/New_York, or UTC."
                        )
                    ledger.add(records)
                    busy.update(np.unique(records.second[np.isfinite(records.second)] // 3600))
                    advance(member.disk.advanced())
                if source.times.in_utc:
                    note("The times are in UTC, and so are the days that count (--timezone).")
        applied("keep_repeats")
        ledger.screen(file_format.keep_repeats)
        _note_overlap(hours_of)
        if unknown := snapper.unknown_ids():
            note(unknown)
        if ledger.dropped.total() == ledger.read:
            raise ledger.nothing_left(name, unknown)
        with progress("Placing stations"):
            nodes, station = _stations(snapper, ledger, stations, seed)
        days = ledger.by_date() if by_date else {}
        matrix = np.zeros((len(nodes), len(nodes)), dtype=np.int64)
        for _, origin, destination, _ in ledger.usable():
            np.add.at(matrix.reshape(-1), station[origin] * len(nodes) + station[destination], 1)

    ledger.dropped["same_station"] = int(matrix.trace())
    np.fill_diagonal(matrix, 0)
    if not matrix.any():
        raise ledger.nothing_left(name, unknown)
    ledger.dropped["separate_island"] = _drop_islands(matrix, [roads.nodes[i] for i in nodes])
    covered = hours_covered or ledger.hours_covered()
    scenario = Scenario.from_matrix(roads, nodes, matrix / covered, name)
    return TripDemand(scenario, ledger.read, int(matrix.sum()), dict(ledger.dropped), covered, days)


def _sheets(
    files: list[Path], paths: list[str | Path], file_format: FileFormat
) -> Iterator[tuple[Member, Sheet]]:
    """Yield the tables of trips. Other tables may lie among them, unless the user named those."""
    named, found = {str(Path(path).expanduser()) for path in paths}, False
    for among_others in True, False:  # if none has trips, the first says what it lacks
        for member in (member for file in files for member in members(file, MAX_TRIP_BYTES)):
            if sheet := trip_sheet(member, file_format, among_others and member.name not in named):
                found = True
                yield member, sheet
        if found:
            return


def _note_overlap(hours_of: dict[str, set[float]]) -> None:
    """Name files that may be copies which no comparison of rows can find."""
    seen, again = set[float](), []
    for name, hours in hours_of.items():
        if len(hours & seen) > max(1, len(hours) / 2):
            again.append(name)
        seen |= hours
    if again:
        note(
            f"Earlier files cover most of the hours of {listed(again, 3, whole=True)}. The trips "
            "were added up, but for exact repeats; leave out any copy with other ids or rounded "
            "times."
        )


def _stations(snapper: Snapper, ledger: Ledger, wanted: int | None, seed: int) -> tuple[Ints, Ints]:
    """Return the stations' nodes, and the station that serves each node."""
    roads = snapper.roads
    pickups, dropoffs = np.zeros((2, roads.node_count))
    for _, origin, destination, _ in ledger.usable():
        np.add.at(pickups, origin, 1.0)
        np.add.at(dropoffs, destination, 1.0)
    if roads.xy is None:
        if wanted is not None:
            raise InputError("To group nodes into --stations, give their positions with --nodes.")
        nodes = np.flatnonzero(pickups + dropoffs)
        checks.whole_number("The number of stations", len(nodes), 1, checks.MAX_STATIONS)
        return nodes, np.searchsorted(nodes, np.arange(roads.node_count))

    weight = pickups if len(np.unique(roads.xy[pickups > 0], axis=0)) > 1 else pickups + dropoffs
    places = len(np.unique(roads.xy[weight > 0], axis=0))
    if places == 1:
        nodes = np.flatnonzero(weight)[:1]
    else:
        # A station may stand only where vehicles can get to and away from.
        with collecting_notes():
            usable = strong_part(roads)
        applied("seed")
        count = wanted or min(DEFAULT_STATIONS, places)
        nodes = np.flatnonzero(snapper.usable)[
            place_stations(usable, weight[snapper.usable], count, seed)
        ]
    return nodes, nearest(roads.xy[nodes], roads.xy)


def _drop_islands(matrix: Ints, names: list[str]) -> int:
    """Clear the trips that no chain of trips joins to the main body, and return their number."""
    origin, destination = np.nonzero(matrix)
    island = connected_parts(origin, destination, len(matrix), "weak")
    trips = np.bincount(island, matrix.sum(axis=1))
    main, *others = np.argsort(-trips, kind="stable")
    if others and trips[others[0]] > max(_SMALL_ISLAND, trips.sum() / 10):
        here, there = (quoted(names[int(np.argmax(island == i))]) for i in (main, others[0]))
        raise InputError(
            f"The trips fall into separate islands: {trips[main]:,.0f} round station {here} and "
            f"{trips[others[0]]:,.0f} round {there}, with none between. Solve each by itself."
        )
    if trips[main] < 0.9 * trips.sum():
        note("The trips are too few to join up all the stations. Try fewer --stations.")
    matrix[island != main] = 0
    return int(trips.sum() - trips[main])

"""One call from whatever a user has, a dataset's name or some files, to a scenario."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from amodlib import checks
from amodlib.city import Roads, Scenario
from amodlib.errors import InputError, suggestion
from amodlib.io import _names
from amodlib.io._options import applied, flag, watching
from amodlib.io._table.files import data_files
from amodlib.io._trips.period import parse_hours
from amodlib.io.datasets import DEFAULT_DATASET, load_dataset
from amodlib.io.demand import read_demand
from amodlib.io.formats import DETECT, FileFormat
from amodlib.io.networks import file_kind, read_network, strong_part
from amodlib.io.notes import collecting_notes, note
from amodlib.io.tntp import read_tntp_demand
from amodlib.io.trips import TripDemand, read_trips
from amodlib.io.zones import read_zones
from amodlib.resources import project_root

EXAMPLE_CITY = project_root() / "data" / "example-city"


@dataclass(frozen=True, eq=False)
class City:
    """A scenario, with the story of how it was read.

    Attributes
    ----------
    scenario : Scenario
        Named after the dataset or the files.
    notes : tuple of str
        What was assumed or left out.
    trips : TripDemand or None
        The account of the rows, if the demand came from trip records.
    """

    scenario: Scenario
    notes: tuple[str, ...] = ()
    trips: TripDemand | None = None


def load_city(
    dataset: str | None = None,
    *,
    network: str | Path | None = None,
    nodes: str | Path | None = None,
    demand: str | Path | None = None,
    trips: str | Path | Iterable[str | Path] | None = None,
    zones: str | Path | None = None,
    zone_id: str | None = None,
    hour: int | str | None = None,
    dates: str | None = None,
    hours_covered: float | None = None,
    stations: int | None = None,
    seed: int | None = None,
    snap_m: float | None = None,
    demand_scale: float = 1.0,
    speed_kph: float | None = None,
    flow_per_hour: float | None = None,
    min_vehicles: float | None = None,
    time_unit: str | None = None,
    ignore_capacities: bool = False,
    by_date: bool = False,
    **how: Any,
) -> City:
    """Read a city. The parameters are the options of ``amod solve``; see ``docs/solve.md``.

    The roads come from `dataset` or `network`, and the demand from `demand`, `trips` or the
    dataset. Further keywords are the fields of `FileFormat`. An option that could have no effect
    is refused. `by_date` keeps the single trips too, as in `read_trips`.

    Examples
    --------
    >>> city = load_city(network=EXAMPLE_CITY / "links.csv", demand=EXAMPLE_CITY / "demand.csv")
    >>> city.scenario.station_count
    12
    """
    options = {**vars(DETECT), **locals()}
    for key in how.keys() - vars(DETECT).keys():
        raise InputError(f"There is no option {key!r}.{suggestion(key, options)}")
    file_format = FileFormat(**how)
    options |= {**how, "column": file_format.columns or None}
    if trips is not None:
        trips = [trips] if isinstance(trips, str | Path) else [*trips]
    given = {name for name, value in options.items() if value is not None and value is not False}
    _refuse_idle_options(given)
    _refuse_idle_roles(options)
    checks.positive("--demand-scale", demand_scale)
    speed = None if speed_kph is None else checks.positive("--speed-kph", speed_kph) / 3.6
    rule = _given(speed_m_per_s=speed, flow_per_hour=flow_per_hour, min_vehicles=min_vehicles)
    placing = _given(stations=stations, seed=seed)
    dataset = DEFAULT_DATASET if dataset is None else dataset
    name = dataset if network is None else Path(network).name

    watched = [*given & _WATCHED, *(f"column {role}" for role in file_format.columns)]

    with collecting_notes() as notes, watching(watched):
        records = [] if trips is None else data_files(trips)
        if network is None:
            applied("speed_kph", *([] if ignore_capacities else rule))
            roads = load_dataset(dataset).roads(**rule)
        else:
            # A demand table is checked against the whole network, so that no station is cut.
            whole = demand is not None
            roads = read_network(
                network,
                nodes,
                time_unit=time_unit,
                file_format=file_format,
                whole=whole,
                ignore_capacities=ignore_capacities,
                **rule,
            )
        account = None
        if trips is not None:
            shapes = None
            if zones is not None:
                shapes = read_zones(zones, zone_id, file_format.crs, file_format.sheet)
            account = read_trips(
                trips,
                roads,
                hours=hour,
                dates=dates,
                zones=shapes,
                snap_m=snap_m,
                hours_covered=hours_covered,
                file_format=file_format,
                by_date=by_date,
                **placing,
            )
            scenario = account.scenario
            name = f"{name} with {scenario.name}"
        elif demand is not None:
            scenario = _from_demand(demand, roads, file_format)
            name = f"{name} with {Path(demand).name}"
        else:
            applied("seed")
            start, *others = parse_hours(7 if hour is None else hour)
            if others:
                raise InputError(f"A dataset is solved one hour at a time, not for --hour {hour}.")
            scenario = load_dataset(dataset).scenario(start, **placing, **rule)
            note(f"{dataset} is {load_dataset(dataset).description}.")
            note(f"The demand is that of {start:02}:00 to {start + 1:02}:00.")
        if ignore_capacities:
            note("Capacities are ignored, so no open link has a limit.")
        if demand_scale != 1:
            note(f"The demand is scaled by {demand_scale:g}.")
    if ignore_capacities and network is None:
        scenario = scenario.with_roads(_without_limits(scenario.roads))
    ends = scenario.stations, scenario.origin, scenario.destination
    scaled = Scenario(scenario.roads, *ends, scenario.trips_per_hour * demand_scale, name)
    sources = [network, nodes, demand, zones, *records, *(trips or [])]
    return City(scaled, _without_folders(notes, filter(None, sources)), account)


def _without_folders(notes: list[str], files: Iterable[str | Path]) -> tuple[str, ...]:
    """Notes go into reports that are passed on, which need not show the user's folders."""
    for folder in sorted({str(Path(file).parent) for file in files}, key=len, reverse=True):
        notes = [re.sub(rf"(?<![^\s']){re.escape(folder + os.sep)}", "", text) for text in notes]
    return tuple(notes)


def parse_options(text: str) -> dict[str, Any]:
    """Return keywords for `load_city` from one line of YAML, as a notebook's parameter holds it.

    Examples
    --------
    >>> parse_options("{date-order: dmy, snap_m: 300}")
    {'date_order': 'dmy', 'snap_m': 300}
    """
    import yaml

    try:
        options = yaml.safe_load(text) or {}
    except (yaml.YAMLError, ValueError):
        options = None
    if not isinstance(options, dict):
        raise InputError(f"options must look like {{date_order: dmy, snap_m: 300}}, not {text!r}.")
    return {str(name).lstrip("-").replace("-", "_"): value for name, value in options.items()}


def _from_demand(path: str | Path, roads: Roads, file_format: FileFormat) -> Scenario:
    if file_kind(path, file_format) == "tntp":
        scenario = read_tntp_demand(path, roads, encoding=file_format.encoding)
    else:
        scenario = read_demand(path, roads, file_format)
    return scenario.with_roads(strong_part(roads, int(scenario.stations[0])))


def _without_limits(roads: Roads) -> Roads:
    free = np.full(roads.link_count, np.inf)
    return replace(roads, capacity_vehicles=free, capacity_veh_per_h=free)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


_WATCHED = {
    *("seed", "snap_m", "speed_kph", "flow_per_hour", "min_vehicles", "time_unit"),
    *vars(DETECT).keys() - {"columns"},
}
_ANY_FILE = "network", "demand", "trips"
_EXCLUDES = {"dataset": ["network"], "demand": ["trips", "hour", "stations", "seed"]}
_NEEDS_ONE_OF = {
    "network": ("demand", "trips"),
    "zone_id": ("zones",),
    "crs": ("network", "trips"),
    **dict.fromkeys(["nodes", "time_unit", "length_unit", "speed_unit"], ("network",)),
    **dict.fromkeys(["zones", "dates", "hours_covered", "snap_m"], ("trips",)),
    **dict.fromkeys(["date_order", "timezone", "keep_repeats"], ("trips",)),
    **dict.fromkeys(["column", "encoding", "decimal", "sheet"], _ANY_FILE),
}


def _refuse_idle_options(given: set[str]) -> None:
    for name, others in _EXCLUDES.items():
        for other in others:
            if {name, other} <= given:
                raise InputError(f"{flag(other)} does not go with {flag(name)}. Leave one out.")
    for name, needed in _NEEDS_ONE_OF.items():
        if name in given and given.isdisjoint(needed):
            raise InputError(f"{flag(name)} needs {' or '.join(map(flag, needed))}.")


def _refuse_idle_roles(options: Mapping[str, Any]) -> None:
    tables = {
        "network": _names.LINKS,
        "nodes": _names.NODES,
        "demand": _names.DEMAND,
        "trips": _names.TRIPS,
    }
    for role in options["columns"]:
        users = [name for name, roles in tables.items() if role in roles]
        if all(options[name] is None for name in users):
            raise InputError(f"--column {role}=... needs --{' or --'.join(users)}.")

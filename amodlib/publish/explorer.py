"""The explorer page's files: the library's numbers for every slider position, and a viewer.

Everything is a script or a style sheet, because a page opened from disk may not fetch data.
"""

import json
import math
import shutil
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from amodlib import checks, plots
from amodlib.arrays import Floats, Ints
from amodlib.city import Scenario
from amodlib.errors import InputError
from amodlib.fleet import FleetCurves, analyse, least_fleet, overflow_probability
from amodlib.io.datasets import DEFAULT_DATASET, SPEED_M_PER_S, Dataset, load_dataset
from amodlib.plots._sheet import _AVENUES_DEGREES
from amodlib.routing import CapacityError, solve, without_rebalancing

_DEFAULTS = {
    "dataset": DEFAULT_DATASET,
    "hour": 7,
    "stations": 50,
    "seed": 0,
    "epsilon": 0.1,
    "fleet_size": 2400,
}
_ROAD_RULES = ("speed_m_per_s", "flow_per_hour", "min_vehicles")
_POSITIONS = 60  # the most round fleet sizes on the slider
_UNSEEN = 0.0005  # a probability below this is shown as 0.0%


def write_explorer(folder: Path, parameters: Mapping[str, Any]) -> None:
    """Write the files that ``book/explorer.md`` loads.

    `parameters` may set ``dataset``, ``hour``, ``stations``, ``seed``, ``epsilon``, the arguments
    of `Dataset.roads`, and ``fleet_size``, which is where the slider starts. Others are ignored.
    """
    data = json.dumps(_data({**_DEFAULTS, **parameters}), separators=(",", ":"), allow_nan=False)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "data.js").write_text(f"const EXPLORER = {data};\n", encoding="utf-8")
    plotly = resources.files("plotly") / "package_data/plotly.min.js"
    (folder / "plotly.min.js").write_bytes(plotly.read_bytes())
    for name in ("explorer.js", "explorer.css"):
        shutil.copyfile(Path(__file__).with_name(name), folder / name)


def _data(values: Mapping[str, Any]) -> dict[str, Any]:
    start = checks.whole_number("fleet_size", values["fleet_size"], 1, checks.MAX_FLEET)
    epsilon, hour = checks.probability("epsilon", values["epsilon"]), values["hour"]
    dataset = load_dataset(values["dataset"])
    rules = {name: values[name] for name in _ROAD_RULES if name in values}
    scenario = dataset.scenario(hour, values["stations"], values["seed"], **rules)
    baseline = solve(scenario)
    fleets = _fleet_sizes(start, least_fleet(baseline))
    cases = {
        "none": (lambda: without_rebalancing(scenario), plots.NO_REBALANCING),
        "baseline": (lambda: baseline, plots.BASELINE),
        "conservative": (lambda: solve(scenario, epsilon), plots.CONSERVATIVE),
    }
    policies: dict[str, dict[str, Any]] = {}
    for name, (policy, colour) in cases.items():
        try:
            curves = analyse(policy(), int(fleets[-1]))
        except (CapacityError, InputError) as error:
            policies[name] = {"missing": str(error).partition("\n")[0]}
        else:
            policies[name] = {"colour": colour, **_results(curves, fleets)}
    speed = rules.get("speed_m_per_s", SPEED_M_PER_S)
    about = (
        f"Dataset {dataset.name}, {hour:02}:00 to {hour + 1:02}:00: "
        f"{scenario.trips_per_hour.sum():,.0f} trips an hour between {scenario.station_count} "
        f"stations, at an assumed {speed / 0.44704:.3g} mph ({3.6 * speed:.3g} km/h). The "
        f"conservative policy lets a link overflow at most {100 * epsilon:g}% of the time."
    )
    return {
        "about": about,
        "fleets": fleets.tolist(),
        "start": fleets.tolist().index(start),
        "policies": policies,
        **_city(dataset, scenario),
    }


def _fleet_sizes(start: int, enough: int) -> Ints:
    """Return round sizes that go well past both `start` and `enough`, and `start` itself."""
    top = min(max(1.25 * start, 1.6 * enough), checks.MAX_FLEET)
    steps = (digit * 10**power for power in range(7) for digit in (1, 2, 5))
    step = next(step for step in steps if top / step <= _POSITIONS)
    return np.union1d(step * np.arange(1, math.ceil(top / step) + 1), [start])


def _results(curves: FleetCurves, fleets: Ints) -> dict[str, Any]:
    """Return one policy's numbers. A list's outer index is the slider's position."""
    overflow = _overflow(curves, fleets)
    at_risk = np.flatnonzero(overflow.any(axis=0))
    worst = curves.station_availability(fleets).min(axis=1)
    idle = curves.solution.mean(slice(curves.policy.scenario.station_count), fleets)
    # As text, so that no second rounding in the browser can move a digit.
    figures = {
        "served": (curves.availability[fleets], ".1%"),
        "worst": (worst, ".1%"),
        "carrying": (curves.vehicles_with_passenger[fleets], ",.0f"),
        "empty": (curves.vehicles_rebalancing[fleets], ",.0f"),
        "idle": (curves.vehicles_idle[fleets], ",.0f"),
        "overflow": (overflow.max(axis=1), ".1%"),
    }
    return {
        "figures": {name: [format(v, spec) for v in row] for name, (row, spec) in figures.items()},
        "served": _digits(curves.availability[fleets]),
        # Times a station's or a link's gamma, this gives its availability or its mean count.
        "ratio": _digits(curves.solution.throughput_ratio[fleets]),
        "stationGamma": _digits(curves.network.station_utilisation),
        "linkGamma": _digits(curves.network.link_load),
        "idle": idle.round(1).tolist(),
        "overflow": {int(link): overflow[:, link].tolist() for link in at_risk},
    }


def _overflow(curves: FleetCurves, fleets: Ints) -> Floats:
    """Return the (fleets, links) overflow probabilities, to the three decimals that are shown.

    None rises as the fleet shrinks, so a link that has come down to 0.0% is not computed again.
    """
    above = overflow_probability(curves.policy)
    rows = np.zeros((len(fleets), len(above)))
    for row, fleet in zip(rows[::-1], fleets[::-1], strict=True):
        links = np.flatnonzero(above >= _UNSEEN)
        row[links] = curves.overflow_probability(int(fleet), links)
        above = row
    return rows.round(3)


def _city(dataset: Dataset, scenario: Scenario) -> dict[str, Any]:
    roads, zones = scenario.roads, dataset.zones()
    assert roads.xy is not None
    centre, turn = roads.xy.mean(axis=0), np.radians(_AVENUES_DEGREES)
    upright = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

    def placed(xy: Floats) -> list[list[int]]:
        return ((xy - centre) @ upright).round().astype(int).tolist()

    land = shapely.get_parts(shapely.simplify(shapely.union_all(zones.buffer(20)), 30))
    _, zone = zones.sindex.nearest(shapely.points(roads.xy), return_all=False)
    return {
        "land": [placed(shapely.get_coordinates(part.exterior)) for part in land],
        "nodes": {
            "id": roads.nodes,
            "xy": placed(roads.xy),
            "zone": zones["zone_name"].iloc[zone].tolist(),
        },
        "links": {
            "tail": roads.tail.tolist(),
            "head": roads.head.tolist(),
            "capacity": _digits(roads.capacity_vehicles),
        },
        "stations": {
            "node": scenario.stations.tolist(),
            "trips": _digits(scenario.departures_per_hour),
        },
    }


def _digits(values: ArrayLike) -> list[float]:
    return [float(f"{value:.10g}") for value in np.asarray(values)]

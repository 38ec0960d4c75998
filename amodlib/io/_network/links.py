"""From rows of links to roads: their times, capacities and directions, in any format."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np

from amodlib import checks
from amodlib.arrays import Bools, Floats, Ints
from amodlib.city import FLOW_PER_HOUR, MIN_VEHICLES, SPEED_M_PER_S, Roads
from amodlib.errors import InputError
from amodlib.io._names import UNITS, plain_name, unit_in
from amodlib.io._network import osm, sanity
from amodlib.io._network.ways import ALONG, BACK, BOTH, lacks_return, warn_of_paths, ways
from amodlib.io._options import applied
from amodlib.io._table.files import naming
from amodlib.io._table.numbers import BLANKS
from amodlib.io._table.whole import CAPACITIES, Table
from amodlib.io.formats import DETECT, FileFormat, units_per_hour
from amodlib.io.notes import counted, listed, note, quoted

_MAY_MATTER = (
    "^dir|oneway|twoway|lanes|capac|speed|time|fftt|closed|allowedu|^modes$|facilityt|fclass"
)
_NO_LABEL = "^(?!(.*(id|name)|no|nr|key|ref|index|unnamed.*|wkt|.*geom.*)$)"


@dataclass(frozen=True)
class Reading:
    """The user's options for links, as in `read_network`."""

    speed_m_per_s: float | None = None
    flow_per_hour: float | None = None
    min_vehicles: float | None = None
    time_unit: str | None = None
    file_format: FileFormat = DETECT
    ignore_capacities: bool = False

    def __post_init__(self) -> None:
        for name in "speed_m_per_s", "flow_per_hour", "min_vehicles":
            if (value := getattr(self, name)) is not None:
                checks.positive(name, value, or_zero=name == "min_vehicles")
        units_per_hour(self.time_unit or "s")


@dataclass
class Links:
    """A table of links, and what its format says about it.

    Attributes
    ----------
    table : Table
    ends : Roads
        A link for each row, with the nodes' positions but no times.
    reading : Reading
    streets : bool
        A graph or a map of streets. Those have no capacities as a rule, and get the book's.
    stated, usual : mapping
        The unit of time, length or speed that the file states, or that its format implies.
    drawn_m : (rows,) float or None
        The lengths of the links' lines.
    """

    table: Table
    ends: Roads
    reading: Reading
    streets: bool = False
    stated: Mapping[str, str] = field(default_factory=dict)
    usual: Mapping[str, str] = field(default_factory=lambda: {"length": "m", "speed": "kph"})
    drawn_m: Floats | None = None

    def __post_init__(self) -> None:
        self._columns, self._name = self.table.columns, self.table.sheet.name
        self._metres = self._blank = np.broadcast_to(np.nan, self.ends.link_count)
        self._from_osm = bool(
            {"osmid", "highway", "maxspeed"} & {*map(plain_name, self._columns.header)}
        )

    def roads(self, unsaid: int = ALONG, complete: bool = False) -> Roads:
        """Return the roads. A `complete` table has a row for each way that a link runs."""
        way = ways(self.table, unsaid, strict=not self.streets)
        hours, metres = self._seconds() / 3600, self._metres
        room, flow = self._capacities(hours, way)
        tail, head, back = self.ends.tail, self.ends.head, np.zeros(len(way), dtype=bool)
        if not complete:
            back, turned = lacks_return(tail, head, way == BOTH), self._turned(way)
            tail, head = np.where(turned, head, tail), np.where(turned, tail, head)
        if back.any():
            note(f"{self._name}: {counted(back.sum(), 'two-way link')} got a like link back.")
            tail, head = np.r_[tail, head[back]], np.r_[head, tail[back]]
            hours, room, flow, metres = (
                np.r_[each, each[back]] for each in (hours, room, flow, metres)
            )
        warn_of_paths(self.table)
        # OpenStreetMap's tags are known. Any other column may be a speed, in some language.
        others = [] if self._from_osm or self.streets else self._columns.unused(_NO_LABEL)
        if unused := [*dict.fromkeys(self._columns.unused(_MAY_MATTER) + others)]:
            note(
                f"{self._name}: not used: {listed(unused, 8)}. --column ROLE=NAME gives one a role."
            )
        with naming(self._name):
            return replace(
                self.ends,
                tail=tail,
                head=head,
                travel_time_h=hours,
                capacity_vehicles=room,
                capacity_veh_per_h=flow,
                length_m=metres if np.isfinite(metres).all() else None,
            )

    def _turned(self, way: Ints) -> Bools:
        """Mark the rows that run from their second node to their first."""
        if self._columns.positions("way_from") in ([], self._columns.positions("from_node")):
            return np.asarray(way == BACK)
        position = {node: i for i, node in enumerate(self.ends.nodes)}
        start = self.table.each("way_from", lambda node: position.get(node, -1), int)
        return np.asarray((way == ALONG) & (start == self.ends.head))

    def _unit(self, role: str, kind: str) -> str:
        """Return a column's unit: by the option, by its name, by the file, or as is usual."""
        name, how = self._columns.name(role), self.reading.file_format
        stated = unit_in(name, kind) or self.stated.get(kind)
        given = {
            "time": self.reading.time_unit,
            "length": how.length_unit,
            "speed": how.speed_unit,
        }[kind]
        applied(f"{kind}_unit")
        if given and stated and stated != given:
            note(f"{self._name} gives {quoted(name)} in {stated}; --{kind}-unit overrules that.")
        if unit := given or stated:
            return unit
        if kind not in self.usual:
            *some, last = UNITS[kind]
            raise InputError(
                f"{self._name}: {quoted(name)} names no unit. Give --{kind}-unit "
                f"{', '.join(some)} or {last}."
            )
        if not self._from_osm:
            note(
                f"{self._name}: {quoted(name)} names no unit, and was taken in {self.usual[kind]} "
                f"(--{kind}-unit)."
            )
        return self.usual[kind]

    def _seconds(self) -> Floats:
        measurable = (
            bool(self._columns.positions("length", "speed", "maxspeed"))
            or self.streets
            or self.drawn_m is not None
        )
        by_speed = self.reading.file_format.speed_unit and not self.reading.time_unit
        if by_speed and "speed" in self._columns and "length" in self._columns:
            seconds = self._blank  # the notes name any column of times as not used
        else:
            seconds = self._given_seconds(blanks=measurable)
        untimed = np.isnan(seconds)
        if not untimed.any():
            if self.reading.speed_m_per_s is not None and not self.streets:
                raise InputError(
                    f"--speed-kph does not apply to {self._name}, which gives travel times."
                )
            self._columns.pass_over("speed")
            self._judge(seconds)
            return seconds
        if not untimed.all():
            note(
                f"{self._name}: {counted(untimed.sum(), 'link')} with no time got length over "
                "speed."
            )
        self._metres = self._lengths(untimed)
        seconds = np.where(untimed, self._metres / self._speeds(untimed), seconds)
        sanity.check_scale(self._name, seconds, "--length-unit and --speed-unit")
        return seconds

    def _judge(self, seconds: Floats) -> None:
        """Check given times against the lengths, and keep those if their unit is known."""
        lengths, unit = self._blank, self.reading.file_format.length_unit
        with suppress(InputError):  # the result does not depend on them
            named = unit_in(self._columns.name("length"), "length")
            unit = unit or named or self.stated.get("length")
            lengths = self.table.numbers("length", blanks=True)
            applied("length_unit")
        if unit := unit or ("m" if self._from_osm else None):
            self._metres = lengths * UNITS["length"][unit][1]
        options = "--time-unit"
        if "speed" in self._columns:
            options += ", or use length over speed, as in --length-unit km --speed-unit kph"
        sanity.check_times(self._name, self.ends, seconds, lengths, unit, options)

    def _given_seconds(self, blanks: bool) -> Floats:
        """Return the times that the table gives. Without `blanks`, it must give them all."""
        asked, seconds = self.reading.time_unit, self._blank
        units = {f"travel_time_{unit}": unit for unit in UNITS["time"]}
        fitting = [role for role, unit in units.items() if asked in {None, unit}]
        roles = [role for role in (*fitting, "travel_time") if role in self._columns]
        if not roles and (not blanks or self._columns.positions(*units)):
            self._columns.position(f"travel_time_{asked or 's'}")  # raises, and lists the columns
        for role in roles[: None if self.streets else 1]:
            applied("time_unit")
            name = self._columns.name(role)
            unit = units.get(role) or self._unit(role, "time")
            if role in units and (said := unit_in(name, "time")) not in {None, unit}:
                note(
                    f"Warning: {quoted(name)} was taken in {unit}, as its role says. If it is in "
                    f"{said}, give --column travel_time_{said}=NAME."
                )
            found = UNITS["time"][unit][1] * self.table.numbers(role, blanks)
            seconds = np.where(np.isnan(seconds), found, seconds)
        return seconds

    def _lengths(self, needed: Bools) -> Floats:
        metres, drawn = self._blank, self.drawn_m
        straight = sanity.straight_m(self.ends)
        if "length" in self._columns:
            unit = self._unit("length", "length")
            metres = UNITS["length"][unit][1] * self.table.numbers("length", blanks=True)
            sanity.check_lengths(self._name, metres, unit, straight if drawn is None else drawn)
        if (missing := needed & np.isnan(metres)).any():
            if straight is None:
                raise InputError(
                    f"{self.table.where(int(missing.argmax()))} has no length and no travel time. "
                    "Give one, name its column (--column length=NAME, with --length-unit), or give "
                    "the nodes' positions in a known system (--nodes, --crs)."
                )
            note(
                "Links with no length were "
                f"{'taken to be straight' if drawn is None else 'measured on the map'}: "
                f"{missing.sum():,}."
            )
            metres = np.where(missing, straight if drawn is None else drawn, metres)
        return metres

    def _speeds(self, needed: Bools) -> Floats:
        speeds, worded = self._blank, dict[str, float]()

        def read(text: str) -> float:
            return worded.setdefault(text.lower(), osm.speed_in(text, unit))

        for role in "speed", "maxspeed":
            if role in self._columns and np.isnan(speeds[needed]).any():
                unit = self._unit(role, "speed")
                found = (
                    self.table.each(role, read)
                    if role == "maxspeed"
                    else self.table.numbers(role, True, read)
                )
                speeds = np.where(
                    np.isnan(speeds) & (found > 0), found * UNITS["speed"][unit][1], speeds
                )
        if laws := [
            f"{law} {kph:.0f}"
            for law, kph in osm.LEGAL_KPH.items()
            if any(law in text for text in worded)
        ]:
            note(f"Implicit speed limits were taken in km/h as {', '.join(laws)}.")
        unread = {text for text, speed in worded.items() if np.isnan(speed)} - BLANKS - {"0"}
        default = self.reading.speed_m_per_s or SPEED_M_PER_S
        if count := (needed & np.isnan(speeds)).sum():
            applied("speed_kph")
            words = f" Not understood as a speed: {listed(sorted(unread))}." if unread else ""
            note(
                f"No {'usable ' if unread else ''}speed is given for {count:,} of "
                f"{counted(len(needed), 'link')}; they get {3.6 * default:.1f} km/h "
                f"(--speed-kph).{words}"
            )
        sanity.check_speeds(self._name, speeds[needed], "--speed-unit")
        return np.nan_to_num(speeds, nan=default)

    def _lanes(self, way: Ints, needed: Bools) -> Floats:
        """Return the lanes in each direction: one, where none are given."""
        lanes = self._blank
        if "lanes" in self._columns:
            lanes = self.table.numbers("lanes", True, osm.fewest_lanes)
            if self.streets or self._from_osm:  # OpenStreetMap counts both directions together
                lanes = lanes / (1 + (way == BOTH))
        count = (needed & ~(lanes > 0)).sum()
        self._laneless = f"; {count:,} give no lanes and get one" if count else ""
        return np.fmax(lanes, 1)

    def _capacities(self, hours: Floats, way: Ints) -> tuple[Floats, Floats]:
        """Return the vehicles that each link holds, and that it passes in an hour."""
        reading, free = self.reading, np.broadcast_to(np.inf, len(hours))
        room, flow, per_lane = (
            self.table.numbers(role, blanks=True) if role in self._columns else self._blank
            for role in (*CAPACITIES, "capacity_per_lane")
        )
        if reading.ignore_capacities:
            self._columns.pass_over("capac|lanes")
            return free, np.where((room == 0) | (flow == 0) | (per_lane == 0), 0, free)
        if (known := ~np.isnan(per_lane)).any():
            flow = np.fmin(flow, per_lane * self._lanes(way, known))
            note(
                f"{self._name}: {quoted(self._columns.name('capacity_per_lane'))} was taken in "
                f"vehicles an hour for each lane{self._laneless}. If it is for the whole link, "
                "give --column capacity_veh_per_h=NAME."
            )
        if not self.streets and not self._columns.positions(*CAPACITIES, "capacity_per_lane"):
            self._refuse_bare_capacity()
        unset = np.isnan(room) & np.isnan(flow)
        room, flow = np.fmin(room, free), np.fmin(flow, free)
        sanity.check_capacities(self._name, flow)
        asked = reading.flow_per_hour is not None or reading.min_vehicles is not None
        if asked and not self.streets and np.isfinite(np.minimum(room, flow)).any():
            raise InputError(
                f"{self._name} has its own capacities; leave out --flow-per-hour and "
                "--min-vehicles."
            )
        if (asked or self.streets) and unset.any():
            applied("flow_per_hour", "min_vehicles")
            rate = reading.flow_per_hour or FLOW_PER_HOUR
            floor = MIN_VEHICLES if reading.min_vehicles is None else reading.min_vehicles
            room = np.where(unset, np.maximum(floor, rate * self._lanes(way, unset) * hours), room)
            note(
                f"Links hold max({floor:g}, {rate:,g} an hour x lanes x travel time) vehicles"
                f"{self._laneless}."
            )
        elif np.isinf(room).all() and np.isinf(flow).all():
            note(f"{self._name} gives no capacities, so no link has a limit.")
        return room, flow

    def _refuse_bare_capacity(self) -> None:
        for name in self._columns.unused():
            plain = plain_name(name)
            if (
                plain == "cap"
                or "capacit" in plain
                or get_close_matches(plain[:8], ["capacity"], 1, 0.7)
            ):
                raise InputError(
                    f"{self._name}: is {quoted(name)} in vehicles, in vehicles per hour, or in "
                    "those for each lane? Say so with --column capacity_vehicles=NAME, --column "
                    "capacity_veh_per_h=NAME or --column capacity_per_lane=NAME."
                )

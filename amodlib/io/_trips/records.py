"""Trip records from any of their layouts, streamed as a time and two nodes for each row."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from amodlib.arrays import Bools, Floats, Ints
from amodlib.errors import InputError
from amodlib.io._names import TRIPS, Columns, candidates, in_degrees, plain_name, says_utc
from amodlib.io._network.frames import DEGREES
from amodlib.io._options import applied
from amodlib.io._table.files import Member
from amodlib.io._table.numbers import BLANKS, Numbers, as_text, distinct
from amodlib.io._table.sheets import Batch, Sheet, clean, open_sheet
from amodlib.io._table.whole import recognising
from amodlib.io._trips.period import Period
from amodlib.io._trips.repeats import Keys, hashed, mixed
from amodlib.io._trips.snapping import MISSING, Snapper
from amodlib.io._trips.times import DAY, Times, joined
from amodlib.io.formats import FileFormat
from amodlib.io.notes import listed, note, quoted
from amodlib.io.zones import taxi_zones, zone_key

if TYPE_CHECKING:
    import geopandas

_COORDINATES = "origin_x", "origin_y", "destination_x", "destination_y"
_IDS = "origin", "destination"
_CLOCK = "timezone|^tz|(utc|gmt)offset"
_OTHER_START = (
    "(start|pickup|request|depart|begin|checkout)(ed|ure)?(date)?(time|at|ts)|^(date)?time|^minute$"
)


@dataclass
class Records:
    """A batch of trips. A second is NaN, and a node negative, where the row gave none.

    `what` is a hash of the ends as written, and of any id. `identified` rows have a trip's id.
    """

    second: Floats
    origin: Ints
    destination: Ints
    what: Keys
    identified: Bools
    malformed: int


def trip_sheet(member: Member, file_format: FileFormat, among_others: bool) -> Sheet | None:
    """Return a file's table. One `among_others` that gives no end of a trip is passed over."""
    what = "it is a map"
    if not among_others or member.kind not in {"layer", "shapefile"}:
        sheet = open_sheet(member, recognising(TRIPS, file_format), file_format)
        roles = candidates(sheet.header, TRIPS, file_format.columns)
        if not among_others or roles.keys() & {*_IDS, *_COORDINATES}:
            return sheet
        what = f"its columns are {listed(sheet.header, 8)}"
    note(f"{member.name} was skipped, for it names no origins or destinations: {what}.")
    return None


class RecordFile:
    """One file of trips. `times.in_utc` is known once `records` has been run through."""

    def __init__(
        self,
        sheet: Sheet,
        snapper: Snapper,
        zones: "geopandas.GeoSeries | None",
        file_format: FileFormat,
    ) -> None:
        named, self._sheet = file_format.columns, sheet
        self._columns = columns = Columns(self._sheet.name, self._sheet.header, TRIPS, named)
        self._snapper, self._format = snapper, file_format
        self._rows = 0
        self._faults: dict[str, tuple[int, InputError]] = {}

        when = [role for role in ("date", "time") if role in columns] or ["time"]
        self._when = {role: columns.position(role) for role in when}
        name = columns.name(when[-1])
        utc = says_utc(name)
        self.times = Times(f"{columns.table}, column {name!r}", file_format, utc)
        if "am_pm" in columns:
            self._when["am_pm"] = columns.position("am_pm")
        if not utc and (clocks := columns.unused(_CLOCK)):
            note(
                f"{listed(clocks)} was not used. If {quoted(name)} is in UTC, add _utc to its name "
                "and give --timezone."
            )
        columns.pass_over(_CLOCK)
        if others := columns.unused(_OTHER_START):
            note(f"Trips start at {quoted(name)}, not {listed(others)} (--column time=NAME).")
        if marks := columns.unused("status$|cancel|weight|wgt|expan|factor|^(n|num)?rides$"):
            note(f"Every row counts as a trip, whatever its {listed(marks)}.")
        ids = [role for role in ("trip_id", "vehicle_id") if len(columns.positions(role)) == 1]
        self._id = {role: columns.position(role) for role in ids[:1]}
        if "trips" in columns:
            raise InputError(
                f"{columns.table} has a column {columns.name('trips')!r}, so a row may be several "
                "trips. --trips takes one row for each trip; give rates with --demand."
            )
        has_ids = all(role in columns for role in _IDS)
        prefers_ids = bool(named.keys() & _IDS)
        has_points = any(role in columns for role in _COORDINATES)
        by_id = zones is not None or (has_ids and prefers_ids) or not has_points
        self._where = {role: columns.position(role) for role in (_IDS if by_id else _COORDINATES)}
        self._nodes = self._nodes_by_id(zones) if by_id else None

    def _nodes_by_id(self, zones: "geopandas.GeoSeries | None") -> dict[str, int]:
        if zones is None and plain_name(self._columns.name("origin")) == "pulocationid":
            note("Only Manhattan's taxi zones are built in; give the others with --zones FILE.")
            zones = taxi_zones()
        if zones is not None:
            return self._snapper.zone_nodes(zones)
        name = self._columns.name("origin")
        if self._snapper.roads.zones and re.search("(?i)zone|taz", name):
            note(f"The ids in {quoted(name)} are zones, each at its centroid or most central node.")
            return self._snapper.named_nodes(zones=True)
        if "node" not in name.lower():
            note(
                f"The ids in {quoted(name)} were taken for nodes. If they are zones, give --zones."
            )
        return self._snapper.named_nodes(zones=False)

    def _stamps(self, batch: Batch) -> pa.Array:
        parts = [batch.columns[role] for role in self._when if role != "am_pm"]
        stamps = joined(*parts) if len(parts) == 2 else parts[0]
        if "am_pm" not in self._when:
            return stamps
        return pc.binary_join_element_wise(as_text(stamps), as_text(batch.columns["am_pm"]), " ")

    def records(self, period: Period) -> Iterator[Records]:
        """Yield every row. A few bad cells are passed on as missing; many are an error.

        Snapping is the slowest step, so the ends of trips outside `period` may be left missing.
        """
        self.times.settle_order(map(self._stamps, self._sheet.batches(self._when)))
        numbers, timed = Numbers(self._sheet, self._format.decimal), False
        for batch in self._sheet.batches(self._when | self._where | self._id):
            stamps = self._stamps(batch)
            second, bad = self.times.read(stamps)
            whole = np.nan_to_num(second).astype(np.int64) // 60
            timed = timed or bool((whole % DAY).any())
            self._count("time", bad, batch, stamps, self._bad_time)
            wanted = period.has_time(whole) & period.has_day(whole // DAY)
            if self._nodes is None:
                (origin, destination), parts = self._snap(batch, numbers, wanted)
            else:
                (origin, destination), parts = self._look_up(batch, self._nodes, wanted)
            what, identified = self._with_ids(batch, mixed(*parts), second)
            if batch.malformed:
                self._add("cells", len(batch.malformed), self._sheet.misshapen(batch.malformed[0]))
            self._rows += len(second) + len(batch.malformed)
            self._refuse_many_faults(at_least=1000)
            yield Records(second, origin, destination, what, identified, len(batch.malformed))
        self._refuse_many_faults(at_least=min(3, self._rows))
        if self._rows and not timed:
            raise InputError(
                f"{self.times.where} gives no time of day. Name the column that does with "
                "--column time=NAME."
            )
        for count, error in self._faults.values():
            note(f"Rows left out for a fault like this one: {count:,}. {error}")

    def _with_ids(self, batch: Batch, what: Keys, second: Floats) -> tuple[Keys, Bools]:
        """Add any id to the rows' hashes, and mark the rows whose id is that of one trip alone."""
        identified = np.zeros(len(what), dtype=bool)
        for role in self._id:
            ids = as_text(batch.columns[role])
            if pc.any(pc.ends_with(ids, ".0")).as_py():
                ids = pc.replace_substring_regex(ids, r"\.0$", "")
            what, some = mixed(what, hashed(ids)), slice(2000)
            trips = len(np.unique(mixed(what[some], second[some].view(np.uint64))))
            if role == "trip_id" and len(pc.unique(ids[some])) >= 0.98 * trips:
                identified = ~pc.is_in(pc.ascii_lower(ids), pa.array([*BLANKS])).to_numpy(False)
        return what, identified

    def _look_up(
        self, batch: Batch, nodes: dict[str, int], wanted: Bools
    ) -> tuple[Ints, list[Any]]:
        """Return the nodes at both ends, and hashes of the ids."""
        ends, parts = [], []
        for ids, codes in (distinct(batch.columns[role]) for role in _IDS):
            rows = np.bincount(codes[wanted], None, len(ids))
            ends.append(self._snapper.look_up(ids, rows, nodes)[codes])
            keys = ["" if text.lower() in BLANKS else zone_key(text) for text in map(clean, ids)]
            parts.append(hashed(pa.array(keys, pa.string()))[codes])
        return np.array(ends), parts

    def _snap(self, batch: Batch, numbers: Numbers, wanted: Bools) -> tuple[Ints, list[Any]]:
        """Return the nodes at both ends, and the coordinates as precisely as any copy has them."""
        cells = {role: batch.columns[role] for role in _COORDINATES}
        numbers.settle(cells.values())
        values, parts = [], []
        for role, column in cells.items():
            value, bad = numbers.read(column)
            self._count(role, bad, batch, column, numbers.refusal)
            values.append(value[wanted])
            parts.append(np.fmin(value, 1e30).clip(-1e30).astype(np.float32).view(np.uint32))
        crs = DEGREES if in_degrees(self._columns.name("origin_x")) else self._format.crs
        applied(*["crs"] * (crs == self._format.crs))
        if crs is None and self._snapper.roads.crs is not None:
            crs = DEGREES
            note(f"{self._sheet.name}: x and y were taken for longitude and latitude (--crs).")
        ends = np.full((2, len(wanted)), MISSING)
        x, y = np.concatenate(values[::2]), np.concatenate(values[1::2])
        ends[:, wanted] = self._snapper.points(x, y, crs).reshape(2, -1)
        return ends, parts

    def _bad_time(self, line: int, name: str, value: object) -> InputError:
        return InputError(
            f"{self._sheet.where(line)}: {name} is {quoted(value)}, not a date with a time "
            "such as 2024-01-31 07:45. If a spreadsheet cut it short, use the original file. If "
            "the date stands apart, give it as one column, with --column date=NAME."
        )

    def _count(
        self,
        role: str,
        bad: Bools,
        batch: Batch,
        cells: pa.Array,
        describe: Callable[[int, str, object], InputError],
    ) -> None:
        if bad.any():
            row = int(bad.argmax())
            name = self._columns.name(role if role in self._columns else "date")
            self._add(role, int(bad.sum()), describe(batch.lines[row], name, cells[row].as_py()))

    def _add(self, kind: str, count: int, error: InputError) -> None:
        so_far, first = self._faults.get(kind, (0, error))
        self._faults[kind] = so_far + count, first

    def _refuse_many_faults(self, at_least: int) -> None:
        """One row in a hundred may be damaged. More suggests that the file is being misread."""
        for count, error in self._faults.values():
            if count >= at_least and count > self._rows / 100:
                raise InputError(f"{error}\nRows like this: {count:,} of {self._rows:,} read.")

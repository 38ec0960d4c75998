"""The account of every trip record read: used, or left out and why."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from amodlib.arrays import Ints
from amodlib.errors import InputError
from amodlib.io._trips.coverage import coverage, stray_days
from amodlib.io._trips.period import Period
from amodlib.io._trips.records import Records
from amodlib.io._trips.repeats import mixed, repeated
from amodlib.io._trips.snapping import MISSING, OUTSIDE, UNKNOWN
from amodlib.io._trips.times import DAY, spelt
from amodlib.io.notes import counted, listed, note

# A row is counted under the first of these that applies.
REASONS = (
    "malformed_row",
    "no_time",
    "repeated_row",
    "outside_dates",
    "outside_hours",
    "no_coordinates",
    "unknown_zone",
    "outside_network",
    "stray_date",
    "same_station",
    "separate_island",
)
_PLACE_REASONS = {MISSING: "no_coordinates", UNKNOWN: "unknown_zone", OUTSIDE: "outside_network"}
_ADVICE = {
    "no_coordinates": "If the trips name zones or nodes instead, give --zones, or --column "
    "origin=NAME.",
    "unknown_zone": "The ids are not the network's nodes, nor known zones. Give --zones FILE.",
    "outside_network": "Are the trips from this city, with longitude and latitude the right way "
    "round? --snap-m sets how far from a node a trip may start or end.",
    "same_station": "The trips are too short for this network, or for so few --stations.",
}
_FIELDS = {"second": "i8", "what": "u8", "origin": "i4", "destination": "i4", "identified": "?"}
_ROW = np.dtype([*_FIELDS.items(), ("position", "i4")])
_AT_ONCE = 1_000_000  # rows in memory, unless one day has more


class Ledger:
    """Counts the rows, and keeps them in two scratch files.

    They must be kept, because repeats, stray dates and the stations are known only at the end.
    A repeat has its original's date, so the rows are filed by day and judged some days at a time.
    """

    def __init__(self, filed: IO[bytes], chosen: IO[bytes], period: Period) -> None:
        self._filed, self._chosen, self._period, self._parts = filed, chosen, period, 0
        self._index: list[tuple[int, int, Ints, Ints]] = []  # file, offset, days, rows before each
        self._minute = self._count = self._strays = np.zeros(0, dtype=np.int64)
        self._files: list[str] = []
        self._digests: list[int] = []  # the same for the same rows in any order
        self.read = 0
        self.dropped = Counter(dict.fromkeys(REASONS, 0))

    def open(self, name: str) -> None:
        """Begin the rows of another file."""
        self._files.append(name)
        self._digests.append(0)

    def add(self, records: Records) -> None:
        """Enter a batch."""
        timed = np.flatnonzero(~np.isnan(records.second))
        self.read += len(records.second) + records.malformed
        untimed = len(records.second) - len(timed)
        self.dropped.update(malformed_row=records.malformed, no_time=untimed)
        day = records.second[timed].astype(np.int64) // (60 * DAY)
        order = np.argsort(day)
        rows, day = np.empty(len(timed), _ROW), day[order]
        rows["position"] = position = timed[order]
        for name in _FIELDS:
            rows[name] = getattr(records, name)[position]
        starts = np.flatnonzero(np.diff(day, prepend=day[:1] - 1))
        before = np.append(starts, len(day))
        self._index.append((len(self._files) - 1, self._filed.tell(), day[starts], before))
        self._filed.write(rows.view(np.uint8).data)
        digest = int(mixed(rows["what"], rows["second"]).sum())
        self._digests[-1] = (self._digests[-1] + digest) % 2**64

    def _by_days(self) -> Iterator[tuple[NDArray[Any], Ints]]:
        """Yield the rows of a few days at a time, in the order read, and the file of each."""
        size, whole_row = Counter[int](), f"V{_ROW.itemsize}"  # which NumPy copies faster
        for _, _, days, before in self._index:
            size.update(dict(zip(days.tolist(), np.diff(before).tolist(), strict=True)))
        part = (np.cumsum([size[day] for day in sorted(size)]) - 1) // _AT_ONCE
        for group in np.split(sorted(size), np.flatnonzero(np.diff(part)) + 1) if size else []:
            pieces = []
            for _, offset, days, before in self._index:
                start, end = before[np.searchsorted(days, [group[0], group[-1] + 1])]
                self._filed.seek(offset + start * _ROW.itemsize)
                rows = np.frombuffer(self._filed.read((end - start) * _ROW.itemsize), _ROW)
                pieces.append(rows.view(whole_row).take(np.argsort(rows["position"])))
            files = np.repeat([entry[0] for entry in self._index], [*map(len, pieces)])
            yield np.concatenate(pieces).view(_ROW), files

    def _sift(self, keep_repeats: bool) -> None:
        """Count the repeats and the rows outside the period, and keep the others."""
        copy = np.array([digest in self._digests[:i] for i, digest in enumerate(self._digests)])
        repeats, twins, counts = np.zeros(len(self._files), dtype=np.int64), 0, []
        for rows, file in self._by_days():
            second, kept = rows["second"].copy(), keep_repeats | ~copy[file]
            if not keep_repeats:
                judged = second, rows["what"], file, rows["identified"]
                again, alike = repeated(*(judged if kept.all() else (c[kept] for c in judged)))
                kept[np.flatnonzero(kept)[again]], twins = False, twins + alike
            repeats += np.bincount(file[~kept], minlength=len(repeats))
            minute = second // 60
            on_date = kept & self._period.has_day(minute // DAY)
            chosen = on_date & self._period.has_time(minute)
            self.dropped.update(
                repeated_row=int((~kept).sum()),
                outside_dates=int((kept & ~on_date).sum()),
                outside_hours=int((on_date & ~chosen).sum()),
            )
            columns = minute, rows["origin"], rows["destination"], second % 60
            np.save(self._chosen, np.array([column[chosen] for column in columns], dtype=np.int32))
            self._parts += 1
            tally = pd.Series(minute[kept]).value_counts().sort_index()
            counts.append([tally.index, tally])
        if counts:
            self._minute, self._count = np.hstack(counts)
        if repeats.any():
            names = listed([Path(self._files[i]).name for i in np.flatnonzero(repeats)], whole=True)
            note(
                f"Repeated rows were counted once, which left out {repeats.sum():,} of {names}. "
                "--keep-repeats counts them all."
            )
        if twins:
            note(
                "Rows that repeat another's time and ends were kept, as true trips may share "
                f"those: {twins:,} of {self.read:,}."
            )

    def _kept(self) -> Iterator[Ints]:
        self._chosen.seek(0)
        for _ in range(self._parts):
            yield np.load(self._chosen)

    def screen(self, keep_repeats: bool) -> None:
        """Count the rows that cannot be used, after the last `add`."""
        self._sift(keep_repeats)
        # The chosen dates are judged among themselves, so that a quiet day can be asked for.
        chosen = self._period.has_day(self._minute // DAY)
        self._strays = np.union1d(
            np.setdiff1d(stray_days(self._minute, self._count), self._minute[chosen] // DAY),
            stray_days(self._minute[chosen], self._count[chosen]),
        )
        for minute, origin, destination, _ in self._kept():
            worse_end = np.minimum(origin, destination)
            stray = np.isin(minute[worse_end >= 0] // DAY, self._strays)
            self.dropped["stray_date"] += int(stray.sum())
            for code, reason in _PLACE_REASONS.items():
                self.dropped[reason] += int((worse_end == code).sum())

    def usable(self) -> Iterator[Ints]:
        """Yield the minute, origin, destination and second of the rows that passed `screen`."""
        for rows in self._kept():
            good = (rows[1:3].min(axis=0) >= 0) & ~np.isin(rows[0] // DAY, self._strays)
            yield rows.compress(good, axis=1)

    def by_date(self) -> dict[date, Ints]:
        """Return the second of the day, origin and destination of each usable trip."""
        found: dict[date, Ints] = {}
        for rows in self.usable():
            minute, origin, destination, second = rows[:, np.lexsort(rows[[3, 0]])].astype(np.int64)
            days, starts = np.unique(minute // DAY, return_index=True)
            trips = np.hsplit(np.stack([minute % DAY * 60 + second, origin, destination]), starts)
            found |= dict(zip(days.astype("datetime64[D]").tolist(), trips[1:], strict=True))
        return found

    def hours_covered(self) -> float:
        """Return the time, within the chosen period, for which there are records."""
        real = ~np.isin(self._minute // DAY, self._strays)
        minute = self._minute[real]
        days, covered = coverage(minute, self._count[real])
        chosen = covered[self._period.has_day(days)][:, self._period.has_time(np.arange(DAY))]
        hours = max(int(chosen.sum()), 1) / 60
        if np.ptp(minute) < DAY:
            note(
                f"The records run from {spelt(minute[0])} to {spelt(minute[-1])}, and those picked "
                f"were taken to cover {counted(hours, 'hour')} (--hours-covered)."
            )
        return hours

    def nothing_left(self, name: str, unknown: str) -> InputError:
        """Return the error for records of which none can be used."""
        if not self.read:
            return InputError(f"{name} has a header but no rows.")
        counts = self.dropped.most_common()
        reasons = ", ".join(f"{n:,} {reason.replace('_', ' ')}" for reason, n in counts if n)
        furthest = next(reason for reason in reversed(REASONS) if self.dropped[reason])
        advice = _ADVICE.get(furthest, "")
        if furthest in {"outside_dates", "outside_hours"}:
            first, last = spelt(self._minute[0]), spelt(self._minute[-1])
            advice = f"The records run from {first} to {last}. Check --dates and --hour."
        return InputError(
            f"None of the {self.read:,} trips in {name} is left: {reasons}.\n{advice} {unknown}"
        )

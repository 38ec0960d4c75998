"""Demand as a list of pairs or as a square matrix, in CSV, xlsx or Parquet."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa

from amodlib import checks
from amodlib.arrays import Floats, Ints
from amodlib.city import Roads, Scenario
from amodlib.errors import InputError, suggestion
from amodlib.io import _names
from amodlib.io._table.files import naming
from amodlib.io._table.numbers import Numbers
from amodlib.io._table.sheets import Row, Sheet, clean
from amodlib.io._table.whole import TOTAL, Table, opened, recognising
from amodlib.io.formats import DETECT, FileFormat
from amodlib.io.notes import counted, listed, note, quoted
from amodlib.io.zones import zone_key


def read_demand(path: str | Path, roads: Roads, file_format: FileFormat = DETECT) -> Scenario:
    """Read trips per hour between nodes of `roads`. Each node with demand becomes a station.

    The table has the columns ``origin``, ``destination`` and ``trips_per_hour``, or is a square
    matrix with origins down its first column and destinations along its first row. Ids are
    those of `Roads.zones` if their column's name says zone, or if only zones have them.
    """
    known = {name.casefold() for name in (*roads.nodes, *roads.zones)}
    as_list = recognising(_names.DEMAND, file_format)

    def score(cells: list[str]) -> int:
        nodes = len(known.intersection(map(str.casefold, cells)))
        return 2 * (as_list(cells) - 1) if as_list(cells) > 1 else nodes >= max(2, len(cells) / 2)

    with opened(path, score, file_format) as sheet:
        if sheet.score == 1:
            origin, destination, rate = _matrix(sheet, roads, known, file_format)
        else:
            origin, destination, rate = _pairs(sheet, roads, file_format)
    return scenario_between(roads, origin, destination, rate, sheet.name, Path(path).name)


def scenario_between(
    roads: Roads, origin: Ints, destination: Ints, rate: Floats, where: str, name: str
) -> Scenario:
    """Return the scenario with these rates between nodes, and say what it leaves out."""
    stations = np.arange(roads.node_count)  # the scenario keeps those with trips
    with naming(where):
        scenario = Scenario(roads, stations, origin, destination, rate, name)
    if within := rate[origin == destination].sum():
        note(f"{where}: {counted(within, 'trip')} an hour within one station are left out.")
    if again := ((rate > 0) & (origin != destination)).sum() - len(scenario.origin):
        note(f"{where}: {counted(again, 'row')} repeated a pair, and the rates were added.")
    return scenario


def _pairs(sheet: Sheet, roads: Roads, file_format: FileFormat) -> tuple[Ints, Ints, Floats]:
    if not sheet.score and not file_format.columns:
        raise InputError(
            f"{sheet.name} has neither the columns origin, destination and trips_per_hour nor a "
            f"row of the network's nodes, as a matrix would. It has {listed(sheet.header, 8)}.\n"
            "Name the columns as in --column origin=NAME, or give a matrix the nodes' ids as its "
            "first row and first column."
        )
    table = Table(sheet, _names.DEMAND, file_format)
    ids, ends = table.ids("origin", "destination")
    first = np.full(len(ids), len(table.lines) - 1)
    for column in ends:
        np.minimum.at(first, column, np.arange(len(column)))
    origin, destination = _nodes(
        roads, ids, table.lines[first].tolist(), sheet.name, table.columns.name("origin")
    )[ends]
    name = table.columns.name("trips_per_hour")
    plain, rate = _names.plain_name(name), table.numbers("trips_per_hour")
    per = re.search("per(min|day)|^daily", plain)
    if per and "trips_per_hour" in file_format.columns:
        note(
            f"Warning: {quoted(name)} was taken for the trips of one hour, as its role says. "
            "--demand-scale converts it."
        )
    elif per and per[1] == "min":
        rate = rate * 60
    elif per:
        rate = rate / 24
        note(f"{sheet.name}: {quoted(name)} was spread evenly over 24 hours (--demand-scale).")
    elif _names.unit_in(name, "time") != "h" and not re.search("per(h|hr|hour)$", plain):
        note(f"{sheet.name}: {quoted(name)} was taken for the trips of one hour (--demand-scale).")
    if unused := table.columns.unused(
        "period|hour|time|day|mode|agent|class|purpose|year|date|duration|interval"
    ):
        note(f"{sheet.name}: all rows were added up, whatever their {listed(unused)}.")
    return origin, destination, rate


def _matrix(
    sheet: Sheet, roads: Roads, known: set[str], file_format: FileFormat
) -> tuple[Ints, Ints, Floats]:
    most, rows = checks.MAX_STATIONS + 1, list[Row]()
    for line, cells in sheet.rows():
        if len(rows) >= most or any(cells[most + 10 :]):
            raise InputError(f"{sheet.name} is over the limit of {checks.MAX_STATIONS:,} stations.")
        rows.append((line, cells[: most + 10]))
    if not rows:
        raise InputError(f"{sheet.name} has a header but no rows.")
    header, label, wanted, rows = _layout(sheet, rows, known)
    lines, targets = [line for line, _ in rows], [header[i] for i in wanted]
    ids = [clean(cells[label]) for _, cells in rows] + targets
    nodes = _nodes(
        roads, ids, lines + [sheet.header_line] * len(targets), sheet.name, header[label]
    )
    origin, destination = nodes[: len(rows)], nodes[len(rows) :]
    down, across = (np.bincount(ends, None, roads.node_count) for ends in (origin, destination))
    if (odd := (down != across) | (down > 1)).any():
        node = int(odd.argmax())
        raise InputError(
            f"{sheet.name} is not a square matrix: node {quoted(roads.nodes[node])} has "
            f"{counted(down[node], 'row')} and {counted(across[node], 'column')}. Give each node "
            "one of each."
        )
    column = pa.array([cells[i] for _, cells in rows for i in wanted], pa.string())
    numbers = Numbers(sheet, file_format.decimal)
    numbers.settle([column])
    rate, bad = numbers.read(column)
    if bad.any():
        row, target = divmod(int(bad.argmax()), len(targets))
        name = f"the rate to {quoted(targets[target])}"
        raise numbers.refusal(lines[row], name, column[int(bad.argmax())].as_py())
    rate = np.where(np.isnan(rate), 0.0, rate)
    return np.repeat(origin, len(targets)), np.tile(destination, len(rows)), rate


def _layout(
    sheet: Sheet, rows: list[Row], known: set[str]
) -> tuple[list[str], int, list[int], list[Row]]:
    """Return a matrix's header, its column of origins, its columns of rates and its rows."""
    header = sheet.header
    wider = all(len(cells) > len(header) for _, cells in rows) and header.count(header[0]) == 1
    if wider and all(name.casefold() in known for name in header):  # as R writes it
        header = ["", *header]
    _refuse_unlabelled(sheet, header)
    if slipped := sheet.slipped(rows, len(header)):
        raise sheet.misshapen(slipped[0])
    for _, cells in rows:
        cells += [""] * (len(header) - len(cells))

    def holds_nodes(i: int) -> int:
        return len(known.intersection(clean(cells[i]).casefold() for _, cells in rows))

    def is_total(name: str) -> bool:
        return name.casefold() not in known and bool(TOTAL.fullmatch(name))

    others = [i for i, name in enumerate(header) if name.casefold() not in known]
    label = max(others, key=holds_nodes, default=0)
    # A column of numbers under an unknown name is kept, so that the name is reported.
    digits = {i: any(re.fullmatch(r"[\d.,\s]*\d\s*", row[1][i]) for row in rows) for i in others}
    skipped = [i for i in others if i != label and (is_total(header[i]) or not digits[i])]
    totals = [clean(cells[label]) for _, cells in rows if is_total(clean(cells[label]))]
    if names := [header[i] for i in skipped if header[i]] + totals:
        note(f"{sheet.name}: rows and columns that are not nodes were skipped: {listed(names)}.")
    wanted = [i for i in range(len(header)) if i != label and i not in skipped]
    return header, label, wanted, [row for row in rows if clean(row[1][label]) not in totals]


def _refuse_unlabelled(sheet: Sheet, header: list[str]) -> None:
    """A first row of nothing but numbers may be rates, or a list's first pair, and not labels."""
    if not all(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", name) for name in header):
        return
    labels = [int(name) for name in header[1:] if name.isdecimal()]
    if len(labels) == len(header) - 1 >= 5 and labels == sorted({*labels}):
        note(f"{sheet.name}: the first row and the first column were taken for ids.")
        return
    names = f" Its columns seem to be {listed(sheet.above[-1], 8)}." if sheet.above else ""
    raise InputError(
        f"{sheet.where(sheet.header_line)} has only numbers, so nothing shows which nodes the "
        f"rates are for.{names}\nGive a matrix the nodes' ids as its first row and first column, "
        "with the corner empty. Give a list the header origin,destination,trips_per_hour, or name "
        "its columns as in --column origin=NAME."
    )


def _nodes(roads: Roads, ids: list[str], lines: list[int], table: str, title: str) -> Ints:
    """Find nodes by their zones or their ids, in another letter case if that leaves no doubt."""
    known, spellings = set(roads.nodes), defaultdict(list)
    zoned = [roads.zones.get(zone_key(name)) for name in ids]
    if roads.zones and (re.search("(?i)zone|taz", title) or (all(zoned) and not known >= {*ids})):
        note(
            f"{table}: the ids are zones. Each zone's trips use its centroid or most central node."
        )
        for line, name, node in zip(lines, ids, zoned, strict=True):
            if node not in known:
                hint = suggestion(name, roads.zones)
                raise InputError(
                    f"{table}, row {line}: no node of the roads is in zone {quoted(name)}.{hint}"
                )
        return roads.index(zoned)
    if re.search("(?i)zone|taz", title):
        note(f"{table}: the zones were taken for nodes. A column zone_id in --nodes maps them.")
    elif all(zoned) and zoned != ids:
        note(
            f"{table}: the ids were taken for nodes. If they are zones, call them o_zone_id and "
            "d_zone_id, or write zone in a matrix's corner."
        )
    for node in roads.nodes:
        spellings[node.casefold()].append(node)
    if lost := [
        i
        for i, node in enumerate(ids)
        if node not in known and len(spellings[node.casefold()]) != 1
    ]:
        others = sorted({ids[i] for i in lost} - {ids[lost[0]]})
        raise InputError(
            f"{table}, row {lines[lost[0]]}: Node {quoted(ids[lost[0]])} is not in the road "
            "network."
            + suggestion(ids[lost[0]], roads.nodes)
            + (f" Neither are {listed(others)}." if others else "")
        )
    if not known >= {*ids}:
        note(f"{table}: some ids match the network's only in another letter case.")
    return roads.index(node if node in known else spellings[node.casefold()][0] for node in ids)

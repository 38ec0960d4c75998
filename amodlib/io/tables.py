"""Links and nodes as plain tables, as GMNS, or as the layers of a map."""

from dataclasses import replace
from pathlib import Path

from amodlib.city import Roads
from amodlib.errors import InputError
from amodlib.io import _names
from amodlib.io._names import Columns as Columns
from amodlib.io._network.frames import DEGREES as DEGREES
from amodlib.io._network.links import Links, Reading
from amodlib.io._network.places import Nodes, joined_lines, on_lines
from amodlib.io._network.ways import ALONG, BOTH, keep_roads
from amodlib.io._table.files import beside, naming
from amodlib.io._table.layers import Layer
from amodlib.io._table.numbers import BLANKS
from amodlib.io._table.whole import CAPACITIES as CAPACITIES
from amodlib.io._table.whole import Table, opened, recognising
from amodlib.io.formats import DETECT, FileFormat
from amodlib.io.formats import units_per_hour as units_per_hour
from amodlib.io.notes import listed, note, quoted

_NOT_READ = "movement", "lane", "segment", "link_tod"
_CONFIG = {"length": ["longlength"], "speed": ["speed"], "crs": ["crs"]}


def read_links(
    path: str | Path, time_unit: str | None = None, file_format: FileFormat = DETECT
) -> Roads:
    """Read a table or a layer with one row for each link.

    Its columns are ``from_node``, ``to_node``, ``travel_time_s`` (or ``_min``, ``_h``, or plain
    ``travel_time`` with `time_unit`), and optionally ``capacity_vehicles`` or
    ``capacity_veh_per_h``, in which an empty cell is no limit. ``docs/data-formats.md`` has the
    other columns, such as length, speed and direction.
    """
    return _roads(path, None, Reading(time_unit=time_unit, file_format=file_format))


def read_nodes(path: str | Path, roads: Roads, file_format: FileFormat = DETECT) -> Roads:
    """Return `roads` with positions from a table of ``node,x,y`` or ``node,lon,lat``, or points.

    A TNTP ``_node`` file is such a table. A column ``zone_id`` gives `Roads.zones`.
    """
    return Nodes(path, file_format).place(roads)


def _roads(path: str | Path, nodes: str | Path | None, reading: Reading) -> Roads:
    how = reading.file_format
    with opened(path, recognising(_names.LINKS, how), how, "Line") as sheet:
        names = {*map(_names.plain_name, sheet.header)}
        stated = _config(path, how) if "tonodeid" in names else {}
        gmns = "tonodeid" in names and bool(stated or names & {"linkid", "freespeed", "directed"})
        roles = dict(_names.LINKS)
        if gmns:
            roles["capacity_per_lane"] = [*roles["capacity_per_lane"], "capacity"]
        table = Table(sheet, roles, how)
    osmnx = names >= {"u", "v", "osmid"}
    keep_roads(table, gmns, mapped=isinstance(sheet, Layer) and not osmnx)
    if gmns and (others := [file for stem in _NOT_READ if (file := beside(path, stem))]):
        unread = listed(others, whole=True)
        note(f"Turns, single lanes and times of day are not modelled; not read: {unread}.")
    if gmns and nodes is None and (nodes := beside(path, "nodes?")):
        note(f"The nodes were read from {nodes}.")
    places = None if nodes is None else Nodes(nodes, how, stated.get("crs"))

    drawn, unsaid = None, ALONG
    if isinstance(sheet, Layer) and not table.columns.positions("from_node", "to_node"):
        (ends, drawn), unsaid = joined_lines(sheet, table.lines - 1, places), BOTH
    else:
        ids, (tail, head) = table.ids("from_node", "to_node")
        with naming(sheet.name):
            ends = Roads(ids, tail, head, 0)
        if isinstance(sheet, Layer):
            ends, drawn = on_lines(sheet, table.lines - 1, ends)
        if places:
            ends = places.place(ends)
    links = Links(table, ends, reading, stated=stated, drawn_m=drawn)
    if osmnx:
        usual = {**links.usual, "time": "s"}
        links = replace(links, streets=isinstance(sheet, Layer), usual=usual)
    return links.roads(unsaid)


def _config(links: str | Path, file_format: FileFormat) -> dict[str, str]:
    """Return the units and the coordinate system in the config.csv of a GMNS network."""
    if (path := beside(links, "config")) is None:
        return {}
    how = FileFormat(encoding=file_format.encoding)
    with opened(path, recognising(_CONFIG, how), how) as sheet:
        if not sheet.score:  # some other program's
            return {}
        table = Table(sheet, _CONFIG, how)
    stated = {role: table.each(role, str, object)[0] for role in _CONFIG if role in table.columns}
    stated = {role: value for role, value in stated.items() if value.lower() not in BLANKS}
    for kind, given in {"length": file_format.length_unit, "speed": file_format.speed_unit}.items():
        if kind in stated:
            if not (unit := _names.unit_in(stated[kind], kind) or given):
                raise InputError(
                    f"{path}: {quoted(stated[kind])} is no unit of {kind} that is known here. Give "
                    f"--{kind}-unit."
                )
            stated[kind] = unit
    if stated.get("crs", "").isdigit():
        stated["crs"] = f"EPSG:{stated['crs']}"
    note(
        f"{path} states: "
        + (", ".join(f"{kind} {value}" for kind, value in stated.items()) or "no unit")
        + "."
    )
    return stated

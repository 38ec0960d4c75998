"""Where nodes lie, by a table, points or the ends of lines, and which zones they stand for."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from amodlib.arrays import Floats, Ints
from amodlib.city import Roads, nearest
from amodlib.city.roads import connected_parts
from amodlib.errors import InputError, suggestion
from amodlib.io import _names
from amodlib.io._network.frames import DEGREES, flatten, transformer
from amodlib.io._options import applied
from amodlib.io._table.layers import Layer
from amodlib.io._table.numbers import BLANKS
from amodlib.io._table.whole import Table, opened, recognising
from amodlib.io.formats import FileFormat
from amodlib.io.notes import counted, listed, note, quoted
from amodlib.io.zones import zone_key

_TOUCHING_M = 0.5
_ON_THE_END_M = 10.0


class Nodes:
    """A table or a layer of nodes. `crs` is the system that the network states for them."""

    def __init__(self, path: str | Path, file_format: FileFormat, crs: str | None = None) -> None:
        with opened(path, recognising(_names.NODES, file_format), file_format, "Point") as sheet:
            if len(sheet.header) == 3 and re.fullmatch(r"[-+.\d]+", "".join(sheet.header)):
                note(f"{sheet.name} has no header. Its columns were taken for node, x and y.")
                sheet.header, sheet.score = ["node", "x", "y"], 3
                sheet.header_line -= 1
            self._table = table = Table(sheet, _names.NODES, file_format)
        self.name = sheet.name
        self.ids, (node_of,) = table.ids("node")
        self._first = np.unique(node_of, return_index=True)[1]  # each node's first row
        if isinstance(sheet, Layer):
            import shapely

            xy = shapely.get_coordinates(shapely.centroid(sheet.shapes[table.lines - 1]))
            self.crs = sheet.crs
        else:
            xy = np.column_stack([table.numbers("x"), table.numbers("y")])
            self.crs = (
                DEGREES if _names.in_degrees(table.columns.name("x")) else file_format.crs or crs
            )
            applied(*["crs"] * (self.crs == file_format.crs))
        self.xy = xy[self._first]
        if (moved := (self.xy[node_of] != xy).any(axis=1)).any():
            node = self.ids[node_of[moved.argmax()]]
            raise InputError(f"{self.name} gives node {quoted(node)} two different positions.")

    def place(self, roads: Roads) -> Roads:
        """Return `roads` with these positions and zones."""
        row = pd.Index(self.ids).get_indexer(pd.Index(roads.nodes))
        if (row < 0).any():
            node = roads.nodes[int(row.argmin())]
            hint = suggestion(node, {*self.ids} - {*roads.nodes})
            raise InputError(f"{self.name} has no position for node {quoted(node)}. Add it.{hint}")
        if spare := sorted({*self.ids} - {*roads.nodes}):
            note(f"{self.name}: no road meets {counted(len(spare), 'node')}: {listed(spare)}.")
        xy, frame = flatten(self.xy[row], self.crs, self.name)
        return replace(roads, xy=xy, crs=frame, zones=self._zones(roads, row, xy))

    def _zones(self, roads: Roads, row: Ints, xy: Floats) -> dict[str, str]:
        """Give each zone its centroid, or else its most central node in the network's main part."""
        table, first = self._table, self._first[row]
        if "zone" not in table.columns:
            return {}
        nodes = pd.DataFrame(xy, columns=["x", "y"]).assign(node=roads.nodes, plain=True)
        nodes["zone"] = table.each("zone", zone_key, object)[first]
        if "centroid" in table.columns:
            nodes["plain"] = table.each(
                "centroid", lambda text: not re.search("(?i)centroid|^(1|true|yes)$", text), bool
            )[first]
        part = connected_parts(roads.tail, roads.head, roads.node_count, "weak")
        nodes["apart"] = part != np.bincount(part).argmax()
        nodes = nodes[~nodes["zone"].str.lower().isin(BLANKS)]
        middle = nodes.groupby("zone")[["x", "y"]].transform("mean")
        nodes = nodes.assign(off=np.hypot(*(nodes[["x", "y"]] - middle).to_numpy().T).round(3))
        chosen = nodes.sort_values(["plain", "apart", "off"], kind="stable").drop_duplicates("zone")
        return dict(zip(chosen["zone"], chosen["node"], strict=True))


def _line_ends(layer: Layer, rows: Ints) -> tuple[Floats, Floats | None, str | None]:
    """Return the lines' starts and then their ends in a flat frame, their lengths and the frame."""
    import shapely

    points, line = shapely.get_coordinates(layer.shapes[rows], return_index=True)
    flat, frame = flatten(points, layer.crs, layer.name)
    ends = np.r_[
        np.searchsorted(line, np.arange(len(rows))),
        np.searchsorted(line, np.arange(len(rows)), "right") - 1,
    ]
    metres = shapely.length(shapely.set_coordinates(layer.shapes[rows], flat)) if frame else None
    return flat[ends], metres, frame


def on_lines(layer: Layer, rows: Ints, roads: Roads) -> tuple[Roads, Floats | None]:
    """Put the nodes of `roads` at the ends of their links' lines, and measure those.

    A line may be drawn either way round. It is turned if more links then agree on its nodes.
    """
    xy, metres, frame = _line_ends(layer, rows)
    point = np.unique(xy, axis=0, return_inverse=True)[1].ravel()
    as_drawn, turned = np.r_[roads.tail, roads.head], np.r_[roads.head, roads.tail]
    pairs = np.array([as_drawn, turned]) * len(point) + point
    _, pair, count = np.unique(pairs, return_inverse=True, return_counts=True)
    votes = count[pair].reshape(2, 2, -1).sum(axis=1)
    placed = np.zeros((roads.node_count, 2))
    placed[np.where(np.tile(votes[1] > votes[0], 2), turned, as_drawn)] = xy
    return replace(roads, xy=placed, crs=frame), metres


def joined_lines(layer: Layer, rows: Ints, nodes: Nodes | None) -> tuple[Roads, Floats | None]:
    """Make a node wherever lines end, named after the point of `nodes` that lies there."""
    from scipy.spatial import KDTree

    xy, metres, frame = _line_ends(layer, rows)
    near = KDTree(xy).query_pairs(_TOUCHING_M if frame else 0, output_type="ndarray")
    node = connected_parts(near[:, 0], near[:, 1], len(xy), "weak")
    xy = xy[np.unique(node, return_index=True)[1]]
    names = [f"{'end ' if nodes else ''}{i + 1}" for i in range(len(xy))]
    if nodes:
        points = (
            np.column_stack(
                transformer(nodes.crs or layer.crs or DEGREES, frame).transform(*nodes.xy.T)
            )
            if frame
            else nodes.xy
        )
        closest, lost = nearest(xy, points), []
        for name, point, end in zip(nodes.ids, points, closest, strict=True):
            if np.hypot(*(point - xy[end])) <= _ON_THE_END_M and names[end].startswith("end "):
                names[end] = name
            else:
                lost.append(name)
        if lost:
            note(f"{nodes.name}: no line ends at {counted(len(lost), 'node')}: {listed(lost)}.")
    note(
        f"{layer.name} names no nodes, so its lines were joined where they end, and not where they "
        f"cross. The nodes {f'have the ids of {nodes.name}' if nodes else 'are numbered from 1'}."
    )
    tail, head = node.reshape(2, -1)
    return Roads(names, tail, head, 0, xy=xy, crs=frame), metres

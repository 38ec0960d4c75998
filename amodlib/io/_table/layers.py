"""Layers of maps as tables: GeoPackage, shapefile, GeoJSON, FlatGeobuf and GeoParquet."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pandas as pd
import pyarrow as pa

from amodlib.errors import InputError
from amodlib.io._names import plain_name
from amodlib.io._options import applied
from amodlib.io._table.files import Member, check_size
from amodlib.io._table.sheets import InMemory
from amodlib.io._table.text import Text
from amodlib.io.formats import FileFormat
from amodlib.io.notes import counted, listed, note

if TYPE_CHECKING:
    import geopandas


class Layer(InMemory):
    """A layer's attributes. `shapes` has its points or lines, and `crs` their system if known."""

    def __init__(self, name: str, frame: "geopandas.GeoDataFrame", crs: str | None) -> None:
        self.shapes, self.crs = frame.geometry.to_numpy(), frame.crs and frame.crs.to_string()
        # GeoJSON counts as degrees unless it says otherwise, and many such files do not say.
        if frame.crs is None or (frame.crs.is_geographic and abs(frame.total_bounds).max() > 360):
            applied("crs")
            self.crs = crs
        table = _with_tags(frame.drop(columns=frame.geometry.name))
        table = (
            table.reset_index(allow_duplicates=True)
            if any(table.index.names)
            else table.assign(fid=table.index)
        )
        columns = {}
        for title, column in table.items():
            cells = column if column.dtype.kind in "iuf" else column.astype("string")
            array = pa.array(cells, from_pandas=True)
            columns[str(title)] = array if cells is column else array.cast(pa.string())
        super().__init__(name, columns, lambda line: f"{name}, feature {line}")


def _with_tags(table: pd.DataFrame) -> pd.DataFrame:
    """Unpack the OpenStreetMap tags that GDAL puts in one column, and the one-ways they imply."""
    if "highway" not in table or "osmid" in table:  # OSMnx has done both
        return table
    tags = table.reindex(columns=["other_tags", "oneway", "junction", "lanes", "maxspeed"])
    tags = tags.astype("string").replace("", None)
    packed = tags.pop("other_tags")
    for tag in tags:
        tags[tag] = tags[tag].fillna(packed.str.extract(f'"{tag}"=>"([^"]*)"')[0])
    implied = tags.pop("junction").isin(["roundabout", "circular"])
    implied |= table["highway"].isin(["motorway"])
    tags.loc[implied & tags["oneway"].isna(), "oneway"] = "yes"
    taken = {*map(plain_name, table.columns.difference(tags.columns))}
    return table.assign(**{t: tags[t] for t in tags if t not in taken and tags[t].notna().any()})


def is_layer(member: Member) -> bool:
    """Say whether a file holds shapes."""
    if member.kind != "parquet":
        return member.kind in {"layer", "shapefile"}
    from pyarrow import parquet

    try:
        return b"geo" in (parquet.read_schema(member.stream).metadata or {})
    except (pa.ArrowException, OSError):  # the reader of tables says what is wrong
        return False


@contextmanager
def reading_map(name: str, what: str = "a map", hint: str = "") -> Iterator[None]:
    """Turn the complaints of GDAL and GEOS about a file into an `InputError`."""
    from shapely.errors import ShapelyError

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio|geopandas")  # of names and formats
            yield
    except InputError:
        raise
    except ShapelyError as error:
        raise InputError(
            f"{name} has a shape that is not valid ({str(error).strip()}). Mend it, or remove it."
        ) from None
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{name} cannot be read as {what}: {error}{hint}") from None


def open_layer(member: Member, file_format: FileFormat, shape: str) -> Layer:
    """Return a file's layer of points or of lines."""
    with reading_map(member.name):
        frame = _read(member, file_format, shape)
    if shape == "Line" and (lost := frame.geometry.isna() | frame.is_empty).any():
        raise InputError(
            f"{member.name}, feature {lost.argmax() + 1}, has no valid shape. Draw it, or remove "
            "it."
        )
    fits = frame.geom_type.str.contains(shape, na=False) & ~frame.is_empty
    if not fits.any():
        raise InputError(f"{member.name} holds no {shape.lower()}s.")
    if not fits.all():
        note(
            f"{member.name}: left out {counted((~fits).sum(), 'feature')} with no {shape.lower()}."
        )
    return Layer(member.name, frame[fits], file_format.crs)


def _read(member: Member, file_format: FileFormat, shape: str) -> "geopandas.GeoDataFrame":
    import geopandas

    options, file = {}, Path(member.name).expanduser()
    source: str | bytes
    if member.kind == "shapefile":  # GDAL finds its other files by its name
        source = str(file.resolve()) if file.is_file() else f"/vsizip/{file.resolve().as_posix()}"
        for side in file.parent.glob("*.[dD][bB][fF]"):
            if side.stem == file.stem:
                check_size(str(side), side.stat().st_size, member.limit, member.limit)
        options = {"encoding": file_format.encoding}
        applied("encoding")
    elif next(member.chunks()).startswith((b"SQLite", b"fgb", b"PAR1")):
        source = b"".join(member.chunks())
    else:
        text = Text(member, file_format.encoding)
        source = text.decode(b"".join(text.chunks())).encode()
    if member.kind == "parquet":
        return geopandas.read_parquet(io.BytesIO(cast(bytes, source)))
    layers = geopandas.list_layers(source).fillna("")
    names = [*layers["name"][layers["geometry_type"].str.contains(f"{shape}|Unknown|Geometry")]]
    if file_format.sheet in names:
        applied("sheet")
        names = [file_format.sheet]
    if len(names) > 1:
        raise InputError(
            f"{member.name} has several such layers: {listed(names)}. Choose with --sheet."
        )
    if not names:
        raise InputError(f"{member.name} holds no {shape.lower()}s.")
    layer = names[0] if len(layers) > 1 else None
    frame = geopandas.read_file(source, layer=layer, fid_as_index=True, **options)
    if isinstance(source, bytes) and source.lstrip().startswith(b"{"):
        count_features(member.name, source, len(frame))
    return frame


def count_features(name: str, geojson: bytes, read: int) -> None:
    """Warn if fewer shapes were `read` than written: GDAL passes over a damaged one in silence."""
    written = sum(1 for _ in re.finditer(rb'"geometry"\s*:\s*\{\s*"', geojson))
    if written > read:
        note(
            f"Warning: {name} has {written:,} shapes, and only {read:,} were read. Each must be "
            'in an object with "type": "Feature".'
        )

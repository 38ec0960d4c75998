"""The shapes of the zones that trip records name."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from amodlib.errors import InputError, suggestion
from amodlib.io._names import plain_name
from amodlib.io._network.frames import coordinate_system
from amodlib.io._options import applied
from amodlib.io._table.files import check_archive, existing
from amodlib.io._table.layers import count_features, reading_map
from amodlib.io.formats import MAX_GRAPH_BYTES
from amodlib.io.notes import listed, note, quoted

if TYPE_CHECKING:
    import geopandas

_ID_COLUMNS = "locationid", "zoneid", "tazid", "taz", "stationid", "areanumber", "id", "zone"
_TAXI_ZONES = 263  # New York's; the records also use 264 and 265, for places unknown


def zone_key(zone: object) -> str:
    """Return an id in the one spelling that ``7``, ``007`` and ``7.0`` share."""
    text = str(zone).strip()
    whole = re.fullmatch(r"0*([0-9]+?)(?:[.,]0+)?", text)
    return whole[1] if whole else text


def read_zones(
    path: str | Path, id_column: str | None = None, crs: str | None = None, layer: str | None = None
) -> "geopandas.GeoSeries":
    """Read zones from any file that geopandas reads. Shapes that share an id are one zone.

    Parameters
    ----------
    path : path
    id_column : str or None
        Needed only if its name is not a usual one, such as ``LocationID`` or ``zone_id``.
    crs : str or None
        Needed only if the file does not name its coordinate system.
    layer : str or None
        Of a file with several. Without it, the first that has such ids and is not of lines.

    Returns
    -------
    geopandas.GeoSeries
        Indexed by the ids, as text.
    """
    import geopandas

    file = existing(path)
    check_archive(file, MAX_GRAPH_BYTES)
    hint = " Unpack it, and give the map in it." if file.suffix.lower() == ".zip" else ""
    with reading_map(str(path), "a map of zones", hint):
        if "parquet" in file.suffix.lower():
            zones = geopandas.read_parquet(file.resolve())
        else:
            zones = geopandas.read_file(file.resolve(), layer=_layer(path, id_column, layer))
    if file.suffix.lower().endswith("json"):
        count_features(str(path), file.read_bytes(), len(zones))
    if not isinstance(zones, geopandas.GeoDataFrame) or zones.geometry.isna().all():
        raise InputError(f"{path} holds no shapes. Give a shapefile, GeoJSON or the like.")
    if zones.crs is None:
        if crs is None:
            raise InputError(f"{path} names no coordinate system. Add its .prj, or give --crs.")
        applied("crs")
        zones = zones.set_crs(coordinate_system(crs))
    elif zones.crs.is_geographic and abs(zones.total_bounds).max() > 360:
        # GeoJSON counts as degrees unless it says otherwise, and many such files do not say.
        if crs is None:
            raise InputError(f"{path} is not in degrees, as it claims. Name its system with --crs.")
        applied("crs")
        zones = zones.set_crs(coordinate_system(crs), allow_override=True)

    names = [str(name) for name in zones.columns if name != zones.geometry.name]
    if (column := _id_column(names, id_column)) is None:
        raise InputError(
            f"{path} has the columns {listed(names, 30)}. Name the one with the zones' ids with "
            f"--zone-id.{suggestion(id_column or '', names)}"
        )
    whole = zones[column].notna() & zones.geometry.notna()
    if not whole.all():
        note(f"{path}: zones left out for lack of an id or a shape: {(~whole).sum():,}.")
    zones = zones[whole]
    keys = zones[column].map(zone_key)
    if shared := sorted(set(keys[keys.duplicated()])):
        note(f"{path}: shapes that share an id were joined: {listed(shared)}.")
    shapes = geopandas.GeoDataFrame(geometry=zones.geometry.make_valid())
    return shapes.dissolve(keys.to_numpy()).geometry.rename_axis("zone")


def _id_column(names: list[str], chosen: str | None) -> str | None:
    wanted = _ID_COLUMNS if chosen is None else [plain_name(chosen)]
    return next((name for key in wanted for name in names if plain_name(name) == key), None)


def _layer(path: str | Path, id_column: str | None, chosen: str | None) -> str | None:
    """Return the layer to read, and name any other that could be the zones."""
    import geopandas

    file = existing(path).resolve()
    layers = geopandas.list_layers(file).dropna()  # a plain table has no type of shape
    names = [*layers["name"][~layers["geometry_type"].str.contains("Line")]] or [*layers["name"]]
    if chosen in names:
        applied("sheet")
        return chosen
    if len(names) > 1:
        heads = {name: geopandas.read_file(file, layer=name, rows=1) for name in names}
        names = [name for name in names if _id_column([*heads[name]], id_column)] or names
    if len(names) > 1:
        note(
            f"Warning: the zones of {path} are those of the layer {quoted(names[0])}, not "
            f"{listed(names[1:])}. Choose with --sheet."
        )
    return names[0] if names else None


def taxi_zones() -> "geopandas.GeoSeries":
    """Return New York's taxi zones: Manhattan's with their shapes, and the others without."""
    from amodlib.io.datasets import load_dataset

    shapes = load_dataset("manhattan-2018").zones().geometry.rename(zone_key)
    return shapes.reindex([str(zone) for zone in range(1, _TAXI_ZONES + 1)])

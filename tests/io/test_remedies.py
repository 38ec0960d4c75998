"""A message's remedy is followed, and must then give the right answer."""

import gzip
import json
import re
import shutil
import zipfile

import geopandas
import pytest
import shapely

from amodlib.errors import InputError
from amodlib.io import read_network, read_zones
from amodlib.io._table.files import source_files

LINKS = "from,to,time_s\n1,2,360\n2,1,360\n"
TRIPS = "start_time,from_node,to_node\n2020-05-13 07:10,1,2\n2020-05-13 07:40,2,1\n"
POINTS = "start_time,start_lon,start_lat,end_lon,end_lat\n"
POINTS += "2020-05-13 07:10,15,45.01,15.01,45.01\n2020-05-13 07:40,15.01,45.01,15,45.01\n"
RATES = "origin,destination,trips_per_hour\n1,2,1\n2,1,1\n"
TNTP = "<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n1 2 9 5 6;\n2 1 9 5 6;\n"
TOTAL = "<TOTAL OD FLOW> 2.0\n<END OF METADATA>\nOrigin 1\n2 : 1;\nOrigin 2\n1 : 1;\n"
LOAD = pytest.approx(0.2)  # two trips an hour, of six minutes each
BY_TRIPS, BY_RATES = (
    "--network links.csv --trips table.csv",
    "--network table.csv --demand rates.csv",
)


@pytest.fixture(autouse=True)
def files(save):
    save(LINKS, "links.csv")
    save(RATES, "rates.csv")
    save("node,x,y\n1,500000,4983000\n2,500790,4983000\n", "utm.csv")


# The command, the file, and the options that each message in turn must offer.
OPTIONS = [
    (BY_RATES, LINKS.replace("time_s", "time"), ["--time-unit s"]),
    (BY_RATES, LINKS.replace("time_s", "cost"), ["--column travel_time_s=cost"]),
    (BY_RATES, "from;to;time_s\n1;2;360.000\n2;1;360.000\n", ["--decimal ."]),
    (BY_RATES, LINKS.replace("\n", ",улица\n").encode("cp1251"), ["--encoding cp1251"]),
    (BY_TRIPS, TRIPS.replace("2020-05-13", "01/02/2020"), ["--date-order dmy"]),
    (BY_TRIPS, TRIPS.replace("start_time", "when"), ["--column time=when"]),
    (f"{BY_TRIPS} --hour 9", TRIPS.replace("0,", "0Z,"), ["--timezone Europe/Rome"]),
    (BY_TRIPS, POINTS, ["--nodes utm.csv", "--crs EPSG:32633", "--snap-m 2000"]),
    (f"{BY_TRIPS} --stations 2", TRIPS, ["--nodes utm.csv"]),
]


@pytest.mark.parametrize(("command", "content", "remedies"), OPTIONS, ids=range(len(OPTIONS)))
def test_options(save, solve, command, content, remedies):
    save(content)
    for remedy in remedies:
        assert remedy.split()[0] in solve(command, 2)
        command += f" {remedy}"
    assert solve(command)["road_load"] == LOAD


@pytest.mark.parametrize("key", ["NUMBER OF NODES", "NUMBER OF LINKS", "TOTAL OD FLOW"])
def test_a_count_in_tntps_header(save, solve, key):
    files = {"n.tntp": TNTP, "t.tntp": TOTAL}
    for name, text in files.items():
        save(text.replace(f"<{key}> 2", f"<{key}> 1"), name)
    error = solve("--network n.tntp --demand t.tntp", 2)
    found = re.search(r"(?:has|up to) (\d)", error)[1]
    for name, text in files.items():
        save(text.replace(f"<{key}> 2", f"<{key}> {found}"), name)
    assert (
        f"mend <{key}>" in error and solve("--network n.tntp --demand t.tntp")["road_load"] == LOAD
    )


def test_counts_of_trips_go_to_demand(save, solve):
    save("start_time,origin,destination,trips\n2020-05-13 07:00,1,2,1\n2020-05-13 07:00,2,1,1\n")
    assert "give rates with --demand" in solve(BY_TRIPS, 2)
    summary = solve("--network links.csv --demand table.csv")
    assert summary["road_load"] == LOAD and "whatever their 'start_time'" in summary["notes"]


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_zones(save, solve, tmp_path):
    shapes = shapely.buffer(shapely.points([(500000, 4983000), (500790, 4983000)]), 99)
    geopandas.GeoDataFrame({"ward": [8, 9]}, geometry=shapes).to_file(tmp_path / "z.shp")
    save(TRIPS.replace(",1", ",8").replace(",2", ",9"))
    command = f"{BY_TRIPS} --nodes utm.csv"
    for remedy in "--zones z.shp", "--crs EPSG:32633", "--zone-id ward":
        assert remedy.split()[0] in solve(command, 2)
        command += f" {remedy}"
    assert solve(command)["road_load"] == LOAD
    assert {file.suffix for file in source_files(tmp_path / "z.shp")} >= {".shp", ".shx", ".dbf"}


def test_a_unit_that_a_name_has_wrong(save, solve):
    save("from,to,length_m,speed_kph\n1,2,3,30\n2,1,3,30\n")
    assert "Check --length-unit" in solve(BY_RATES)["notes"]
    summary = solve(f"{BY_RATES} --length-unit km")
    assert summary["road_load"] == LOAD and "overrules" in summary["notes"]


def test_too_many_layers_of_packing(save, solve):
    packed = LINKS.encode()
    for _ in range(4):
        packed = gzip.compress(packed)
    save(packed)
    assert "Unpack it first" in solve(BY_RATES, 2)
    save(gzip.decompress(packed))
    assert solve(BY_RATES)["road_load"] == LOAD


def test_a_speed_with_no_unit_in_tntp(save, solve):
    rows = "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tspeed\t;\n"
    rows += "1 2 9 6000 nan 60;\n2 1 9 6000 6 60;\n"
    save(TNTP.partition("1 2 9")[0] + rows, "n.tntp")
    save(TOTAL, "t.tntp")
    command = "--network n.tntp --demand t.tntp"
    assert "Give --speed-unit" in solve(command, 2)
    assert solve(f"{command} --speed-unit kph")["road_load"] == LOAD


def test_a_long_name_in_an_archive_is_given_whole(solve, tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for name, text in {"links": LINKS, "rates": RATES}.items():
            archive.writestr(f"{'export_' * 10}/{name}.csv", text)
    links, rates = re.findall("'(.*?)'", solve("--network both.zip --demand rates.csv", 2))
    assert solve(f"--network {links} --demand {rates}")["road_load"] == LOAD


def test_overlapping_files_are_named_however_long_their_paths(save, solve):
    later = "2020-05-13 08:10,1,2\n2020-05-13 08:40,2,1\n"
    save(TRIPS + later)
    save((TRIPS + later).replace("0,", "5,"), name := f"{'export_' * 10}copy.csv")
    assert f"the hours of '{name}'" in solve(f"{BY_TRIPS} {name}")["notes"]


def geojson(*shapes):
    features = [
        {"type": "Feature", "properties": {"id": n}, "geometry": {"type": kind, "coordinates": at}}
        for n, (kind, at) in enumerate(shapes)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_a_shape_that_is_not_valid(save):
    ring = [[15, 45], [15.1, 45], [15.1, 45.1], [15, 45.1]]
    for read, kind, bad, mended in [
        (read_zones, "Polygon", [ring], [[*ring, ring[0]]]),
        (read_network, "LineString", ring[:1], ring[:2]),
    ]:
        with pytest.raises(InputError, match=r"a shape that is not valid .* Mend it"):
            read(save(geojson((kind, bad)), "map.geojson"))
        read(save(geojson((kind, mended)), "map.geojson"))


def test_a_damaged_zone_is_not_lost_in_silence(save, notes):
    text = geojson(("Point", [15, 45]), ("Point", [16, 45]))
    assert len(read_zones(save(text, "zones.geojson"))) == 2 and not notes
    assert len(read_zones(save(text.replace('"Feature"', '"feature"', 1), "zones.geojson"))) == 1
    assert "has 2 shapes, and only 1 were read" in notes[0]


def test_zones_in_a_folder_of_an_archive(tmp_path):
    (folder := tmp_path / "packed/zones").mkdir(parents=True)
    shapes = shapely.points([15, 15.1], 45)
    geopandas.GeoDataFrame({"id": [7, 8]}, geometry=shapes, crs=4326).to_file(folder / "z.shp")
    with pytest.raises(InputError, match="Unpack it"):
        read_zones(shutil.make_archive(tmp_path / "zones", "zip", folder.parent))
    assert read_zones(folder / "z.shp").index.tolist() == ["7", "8"]


def test_zones_among_other_layers(save, solve, tmp_path, monkeypatch):
    save("start_time,origin,destination\n2020-05-13 07:10,7,8\n2020-05-13 07:40,8,7\n")
    save(LINKS + "2,3,720\n3,2,720\n", "links.csv")
    save("node,x,y\n1,500000,4983000\n2,503000,4983000\n3,509000,4983000\n", "utm.csv")
    areas = shapely.buffer(shapely.points([500000, 503000, 509000], 4983000), 100)

    def add(layer, shapes, column="zone_id"):
        frame = geopandas.GeoDataFrame({column: [7, 8]}, geometry=shapes, crs=32633)
        frame.to_file(tmp_path / "city.gpkg", layer=layer)

    command = f"{BY_TRIPS} --nodes utm.csv --crs EPSG:32633 --zones city.gpkg"
    add("streets", shapely.boundary(areas[1:]), "id")
    add("parks", areas[1:], "trees")
    add("new", areas[:2])
    summary = solve(command)
    assert summary["road_load"] == LOAD and "--sheet" not in summary["notes"]

    add("old", areas[1:])
    summary = solve(command)
    assert summary["road_load"] == LOAD
    assert "the layer 'new', not 'old'. Choose with --sheet" in summary["notes"]
    monkeypatch.setenv("HOME", str(tmp_path))
    assert "the zones of city.gpkg are" in solve(command.replace("city.", "~/city."))["notes"]
    summary = solve(f"{command} --sheet old")
    assert summary["road_load"] == pytest.approx(0.4) and "--sheet" not in summary["notes"]
    assert "--sheet had no effect" in solve(f"{command} --sheet odl")["notes"]
    assert solve(f"{command} --zone-id trees")["road_load"] == pytest.approx(0.4)

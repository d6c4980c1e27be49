"""Perimeters, lines and points in each vector format, against cells that are worked out by hand."""

import io
import json
import socket
import sqlite3
import zipfile
from contextlib import closing
from datetime import date

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import TypeAdapter
from rasterio import features, warp
from rasterio.transform import Affine

from coordinator.errors import InputError
from sites.files.maps.sources import Area, PerCell, Terrain
from sites.files.maps.terrain import read_terrain

UTM, DEGREES = "EPSG:32611", "EPSG:4326"
DRIVERS = {"geojson": "GeoJSON", "shp": "ESRI Shapefile", "gpkg": "GPKG", "kml": "KML"}
SQUARE = shapely.box(4, 4, 8, 8)  # as (column, row) on a map of 12 × 12 cells of 30 m
SQUARE_CELLS = {(row, column) for row in range(4, 8) for column in range(4, 8)}


def located(shape, crs=DEGREES):
    def move(cells):
        x, y = 500_000 + 30 * cells[:, 0], 4e6 - 30 * cells[:, 1]
        return np.transpose(warp.transform(UTM, crs, x, y))

    return shapely.transform(shape, move)


def collection(*shapes, crs=DEGREES, **fields):
    return {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "geometry": located(shape, crs).__geo_interface__,
                "properties": {key: values[n] for key, values in fields.items()},
            }
            for n, shape in enumerate(shapes)
        ],
    }


def write(path, shapes, crs=DEGREES, layer=None, **fields):
    """A file as GDAL writes it."""
    pyogrio.raw.write(
        path,
        shapely.to_wkb([located(shape, crs) for shape in shapes]),
        [np.array(values) for values in fields.values()],
        list(fields),
        layer=layer,
        driver=DRIVERS[path.suffix[1:]],
        geometry_type="Unknown",
        crs=crs,
    )
    return path


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def land(save, geotiff):
    codes = np.full((12, 12), 2)
    codes[0] = 5  # water
    return read_terrain(Terrain(vegetation=save(geotiff(codes), "land.tif"), fuels="wang"))


def cells(land, area, key="outbreak"):
    found = land.area(TypeAdapter(Area).validate_python(area), key)
    return {divmod(cell, land.factor.shape[1]) for cell in found.tolist()}


def values(land, layer, key="cost", **options):
    return land.layer(TypeAdapter(PerCell).validate_python(layer), key, **options)


@pytest.mark.parametrize("crs", [DEGREES, UTM, "EPSG:5070"])
@pytest.mark.parametrize("form", DRIVERS)
def test_a_perimeter_with_a_hole_and_a_spot_fire(land, tmp_path, caplog, form, crs):
    fire = shapely.MultiPolygon([SQUARE - shapely.box(5, 5, 7, 6), shapely.box(9.1, 1.1, 9.3, 1.3)])
    path = write(tmp_path / f"fire.{form}", [fire], crs)
    expected = SQUARE_CELLS - {(5, 5), (5, 6)} | {(1, 9)}
    assert cells(land, path) == expected
    members = {f"download/{file.name.upper()}": file.read_bytes() for file in tmp_path.iterdir()}
    (tmp_path / "fire.zip").write_bytes(zipped(members | {"read me.txt": "Hello"}))
    assert cells(land, tmp_path / "fire.zip") == expected
    assert not caplog.text


@pytest.mark.parametrize("seed", range(5))
def test_a_ragged_perimeter_marks_what_gdal_marks(land, seed):
    rng = np.random.default_rng(seed)
    angles, radii = np.linspace(0, 2 * np.pi, 40, endpoint=False), rng.uniform(2, 5.5, 40)
    fire = shapely.Polygon(6 + np.c_[radii * np.cos(angles), radii * np.sin(angles)])
    burnt = features.rasterize([fire], (12, 12), transform=Affine.identity())
    assert cells(land, located(fire)) == set(map(tuple, np.argwhere(burnt).tolist()))


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (shapely.Point(3.5, 2.5), {(2, 3)}),
        (shapely.MultiPoint([(3.5, 2.5), (0.1, 11.9)]), {(2, 3), (11, 0)}),
        (
            shapely.LineString([(1.5, 2.5), (3.5, 2.5), (3.5, 3.5)]),
            {(2, 1), (2, 2), (2, 3), (3, 3)},
        ),
        (shapely.box(2.9, 2.9, 3.3, 3.3), {(3, 3)}),  # over a corner, and so in four cells
        (shapely.box(1.2, 2.1, 4.8, 2.2), {(2, 1), (2, 2), (2, 3), (2, 4)}),
        (shapely.GeometryCollection([SQUARE, shapely.Point(1.5, 1.5)]), SQUARE_CELLS | {(1, 1)}),
    ],
)
def test_points_lines_and_slivers(land, shape, expected):
    assert cells(land, collection(shape)) == expected


def test_a_closed_line_is_a_perimeter_or_a_burning_edge(land):
    track = collection(shapely.LineString(shapely.box(4.2, 4.2, 7.8, 7.8).exterior))
    assert cells(land, track, "burnt") == SQUARE_CELLS
    for key in ("burning", "line"):
        assert cells(land, track, key) == SQUARE_CELLS - {(5, 5), (5, 6), (6, 5), (6, 6)}


def test_shapes_from_a_script(land):
    class Frame(pd.DataFrame):  # as GeoPandas makes it
        crs = 5070
        __geo_interface__ = collection(SQUARE, crs="EPSG:5070")

    shape = located(SQUARE)
    feature = collection(SQUARE)["features"][0]
    for given in (shape, [shape], feature, [feature], feature["geometry"], Frame({"a": [1]})):
        assert cells(land, given) == SQUARE_CELLS
    assert cells(land, {"file": located(SQUARE, "EPSG:3857"), "crs": 3857}) == SQUARE_CELLS


def test_heights_and_faulty_rings(land, caplog):
    ring = shapely.get_coordinates(located(SQUARE)).tolist()
    open_ring = [[*ring[0], 900.0], *ring[1:3], [*ring[3], 900.0, 1]]
    assert cells(land, {"type": "Polygon", "coordinates": [open_ring]}) == SQUARE_CELLS
    assert not caplog.text
    bow_tie = shapely.Polygon([(2, 2), (8, 5), (8, 2), (2, 5)])
    halves = [shapely.Polygon([(x, 2), (5, 3.5), (x, 5)]) for x in (2, 8)]
    assert cells(land, collection(bow_tie)) == cells(land, collection(*halves))
    assert "crosses itself" in caplog.text
    overlapping = shapely.MultiPolygon([shapely.box(4, 4, 7, 8), shapely.box(5, 4, 8, 8)])
    assert cells(land, collection(overlapping)) == SQUARE_CELLS
    dot = shapely.get_coordinates(located(shapely.Point(1.5, 2.5))).tolist()
    assert cells(land, {"type": "Polygon", "coordinates": [dot]}) == {(2, 1)}


def test_kml_as_it_is_typed(land, save):
    def positions(shape):
        return "\n".join(f"{x}, {y},900" for x, y in shapely.get_coordinates(located(shape)))

    def ring(side, shape):
        inner = f"<LinearRing><coordinates>{positions(shape)}</coordinates></LinearRing>"
        return f"<{side}>{inner}</{side}>"

    rings = ring("outerBoundaryIs", SQUARE) + ring("innerBoundaryIs", shapely.box(5, 5, 6, 6))
    text = f"""
    <?xml version="1.0" encoding="ISO-8859-1"?><kml><Document><gx:Tour/>
    <Folder><name>Perimeter</name><Placemark><name>Río</name><MultiGeometry><Polygon>{rings}</Polygon>
    </MultiGeometry></Placemark></Folder>
    <Folder><name>Camps</name><Placemark><ExtendedData><Data name="beds"><value>40</value></Data>
    </ExtendedData><Point><coordinates>{positions(shapely.Point(1.5, 2.5))}</coordinates></Point>
    </Placemark></Folder></Document></kml>""".strip().encode("latin-1")
    fire = SQUARE_CELLS - {(5, 5)}
    kmz = zipped({"doc.kml": text, "files/overlay.tif": b""})
    for path in (save(text, "a.kml"), save(kmz, "a.kmz"), save(zipped({"a.kmz": kmz}), "a.zip")):
        assert cells(land, path) == fire | {(2, 1)}
        assert cells(land, {"file": path, "layer": "perimeter"}) == fire
        assert cells(land, {"file": path, "where": {"name": "río"}}) == fire
        assert values(land, {"file": path, "layer": "Camps", "field": "beds"})[2, 1] == 40
    with pytest.raises(InputError, match='Give one of "Perimeter" and "Camps"'):
        cells(land, {"file": path, "layer": "fire"})


@pytest.mark.parametrize("form", DRIVERS)
def test_one_download_holds_many_fires_and_days(land, tmp_path, caplog, form):
    path = write(
        tmp_path / f"fires.{form}",
        [shapely.box(1, 1, 2, 2), shapely.box(5, 5, 6, 6), SQUARE, shapely.box(1e4, 0, 2e4, 9)],
        incident=np.array(["Elk", "Ridge", "Ridge", "Far"], object),
        day=np.array(["2025-08-01", "2025-08-01", "2025-08-02", "2025-08-02"], "datetime64[D]"),
        acres=[1, 1, 16, 9e4],
    )
    for where, expected in [
        ({"Incident": "ridge", "day": date(2025, 8, 1)}, {(5, 5)}),
        ({"incident": ["Elk", "Ridge"], "day": {"max": "2025/8/1"}}, {(1, 1), (5, 5)}),
        ({"acres": {"min": 2, "max": 16}}, SQUARE_CELLS),
        ({"acres": 16}, SQUARE_CELLS),
    ]:
        assert cells(land, {"file": path, "where": where}) == expected
    assert not caplog.text
    assert cells(land, path) == SQUARE_CELLS | {(1, 1)}
    assert '"incident" is "Elk" and "Ridge", and all were taken together' in caplog.text
    for where, message in [
        ({"incident": "Rige"}, '"incident" is "Elk", "Far" and "Ridge"'),
        ({"fire": "Elk"}, 'no field "fire". Its fields are .*"acres"'),
        ({"incident": {"min": 3}}, "A range takes numbers"),
        ({"incident": "Far"}, "lies wholly outside the map. It is around latitude"),
    ]:
        with pytest.raises(InputError, match=message):
            cells(land, {"file": path, "where": where})


def test_a_layer_of_a_geopackage(land, tmp_path):
    path = write(tmp_path / "event.gpkg", [SQUARE], layer="perimeter")
    write(path, [shapely.Point(1.5, 2.5)], layer="origin")
    assert cells(land, {"file": path, "layer": "Origin"}) == {(2, 1)}
    with pytest.raises(InputError, match=r'has the layers "origin" and "perimeter". Choose one'):
        cells(land, path)


@pytest.mark.parametrize(("crs", "note"), [(UTM, "the map's"), (DEGREES, "longitude and latitude")])
def test_a_shapefile_with_no_prj(land, tmp_path, caplog, crs, note):
    path = write(tmp_path / "fire.shp", [SQUARE], crs)
    path.with_suffix(".prj").unlink()
    assert cells(land, {"file": path, "crs": crs}) == SQUARE_CELLS
    assert not caplog.text
    assert cells(land, path) == SQUARE_CELLS
    assert f"taken to be in {note}" in caplog.text
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"cut short|damaged"):
        cells(land, path)
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"\.shx file is not beside it"):
        cells(land, path)


def test_geojson_that_is_swapped_or_projected(land, caplog):
    assert cells(land, shapely.transform(located(SQUARE), np.fliplr)) == SQUARE_CELLS
    assert "wrong way round" in caplog.text
    assert cells(land, located(SQUARE, UTM)) == SQUARE_CELLS
    assert "taken to be in the map's" in caplog.text


def test_a_fire_partly_outside_its_map(land, caplog):
    assert len(cells(land, collection(shapely.box(0, 0, 12, 12)))) == 144
    assert not caplog.text
    assert cells(land, collection(shapely.box(10, 4, 900, 5))) == {(4, 10), (4, 11)}
    assert "part of the GeoJSON object lies outside the map" in caplog.text


def test_a_map_with_no_system_is_given_one(save, caplog):
    header = "ncols 12\nnrows 12\nxllcorner 500000\nyllcorner 3999640\ncellsize 30\n"
    path = save(header + "2 " * 144, "plain.asc")
    bare = read_terrain(Terrain(vegetation=path))
    with pytest.raises(InputError, match=r"state the system of plain.asc beside `file`"):
        cells(bare, located(SQUARE))
    assert cells(bare, {"file": located(SQUARE, UTM), "crs": UTM}) == SQUARE_CELLS
    assert "in the system of plain.asc, which states none" in caplog.text
    stated = read_terrain(Terrain(vegetation={"file": path, "crs": UTM}))
    assert cells(stated, located(SQUARE)) == SQUARE_CELLS
    with pytest.raises(InputError, match="but `vegetation` has none"):
        cells(read_terrain(Terrain(vegetation=[[2]])), located(SQUARE))


@pytest.mark.parametrize("west", [-117.01, 242.99])
def test_a_map_in_degrees(save, geotiff, west):
    path = save(geotiff(np.full((9, 9), 2), (0.002, 0, west, 0, -0.002, 36), DEGREES), "d.tif")
    ground = read_terrain(Terrain(vegetation=path))
    assert cells(ground, shapely.box(-117.008, 35.994, -117.004, 35.996)) == {(2, 1), (2, 2)}
    assert cells(ground, pd.DataFrame({"lat": [35.995], "lon": [-117.007]})) == {(2, 1)}


def test_hotspots_of_the_whole_world(land, save, caplog):
    (x, y), (x2, y2) = shapely.get_coordinates(
        located(shapely.MultiPoint([(1.5, 2.5), (6.5, 6.5)]))
    )
    text = (
        "latitude,longitude,bright_ti4,acq_date,acq_time,confidence,frp\n"
        f"{y},{x},330.1,2025-08-01,0942,n,2.1\n{y2},{x2},367,2025-08-02,2105,h,40\n"
        "0.1,-27,301,2025-08-01,0130,l,0.4\n-12,131,301,2025-08-01,0130,l,0.4\n"
    )
    path = save(zipped({"fire_nrt.csv": text, "Readme.txt": "FIRMS"}), "DL_FIRE.zip")
    assert cells(land, {"file": path, "where": {"Acq Date": "2025-08-02"}}) == {(6, 6)}
    assert cells(land, {"file": path, "where": {"confidence": ["n", "h"]}}) == {(2, 1), (6, 6)}
    assert not caplog.text
    assert cells(land, path) == {(2, 1), (6, 6)}
    assert "2 of the 4 points in fire_nrt.csv are off the map" in caplog.text
    assert cells(land, save(f"lat,lon\n{x},{y}\n")) == {(2, 1)}
    assert "swapped" in caplog.text
    x, y = located(shapely.Point(1.5, 2.5), "EPSG:5070").coords[0]
    assert cells(land, {"file": save(f"x,y\n{x},{y}\n"), "crs": "EPSG:5070"}) == {(2, 1)}


@pytest.mark.parametrize(("per_hectare", "unit"), [(False, 1), (True, 0.09)])
def test_homes_keep_their_worth(land, per_hectare, unit):
    homes = collection(
        shapely.Point(3.5, 0.5),  # on ground that cannot burn
        shapely.box(3.1, 0.1, 3.4, 0.4),
        shapely.box(5.75, 2.2, 6.75, 2.4),
        shapely.LineString([(1.5, 9.5), (3, 9.5)]),
        shapely.box(11, 5, 13, 6),  # half on the map
        worth=[100, "20", 400, 30, None],
    )
    expected = np.zeros((12, 12))
    expected[0, 3], expected[2, 5:7], expected[9, 1:3], expected[5, 11] = (
        120,
        (100, 300),
        (10, 20),
        4,
    )
    layer = {"file": homes, "field": "worth", "value": 8, "background": 2}
    found = values(land, layer, per_hectare=per_hectare)
    assert_allclose((found - 2) * unit, expected, atol=0.01)
    with pytest.raises(InputError, match='feature 5: "worth" is empty'):
        values(land, {"file": homes, "field": "worth"})


def test_a_large_polygon_is_shared_by_area(land):
    estate = shapely.Point(6, 6).buffer(4.3) - shapely.box(5, 5, 6.5, 6.5)
    boxes = [[shapely.box(x, y, x + 1, y + 1) for x in range(12)] for y in range(12)]
    areas = shapely.area(shapely.intersection(estate, boxes))
    layer = {"file": located(estate), "value": 50}
    assert_allclose(values(land, layer), 50 * areas / estate.area, atol=1e-4)
    assert_allclose(values(land, layer | {"per": "hectare"}), 50 * 0.09 * areas, atol=1e-4)
    by_hectare = values(land, layer | {"per": "hectare"}, per_hectare=True)
    assert_allclose(by_hectare, 50 * areas, atol=1e-3)


def test_homes_in_a_table_over_a_map(land, save, geotiff, caplog):
    table = pd.DataFrame({"x": [500_045] * 2, "y": [3_999_925] * 2, "Value": [7, 5]})
    forest = save(geotiff(np.full((12, 12), 3.0)), "forest.tif")
    found = values(land, {"file": table, "background": forest})
    assert (found[2, 1], found.sum()) == (15, 3 * 144 + 12)
    assert not caplog.text
    assert values(land, table.drop(columns="Value")).sum() == 2
    assert "given the value 1" in caplog.text


def test_a_factor_is_painted_and_not_shared(land):
    stands = {"file": collection(SQUARE, shapely.box(4, 4, 5, 5), density=[0.5, 0.8])}
    expected = np.ones((12, 12))
    expected[4:8, 4:8], expected[4, 4] = 0.5, 0.8
    assert_array_equal(values(land, stands | {"background": 1}, "density"), expected)
    with pytest.raises(InputError, match="`background`"):
        values(land, stands, "density")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('{"type": "FeatureCollection", "features": []}', {}, "has no point, line or polygon"),
        ('{"type": "Polygon", "coordinates": [[[1, 2]', {}, "damaged GeoJSON.*line 1"),
        ('{"type": "Polygon", "coordinates": [1, 2]}', {}, "feature 1 is no point"),
        ('{"type": "Point", "coordinates": [1, 2]}', {"band": 1}, "takes no `band`"),
        ('{"type": "Point", "coordinates": [1, 2]}', {"member": "a"}, "takes no `member`"),
        ('{"type": "Point", "coordinates": [1, 2]}', {"crs": "UTM"}, "no known coordinate system"),
        ("<kml><Placemark><Point>", {}, "damaged KML"),
        ("<Placemark><Point><coordinates>1;2</coordinates></Point></Placemark>", {}, "placemark 1"),
        ('<?xml version="1.0"?><gpx></gpx>', {}, "format that is not read"),
        ("1,0\n0,0\n", {"where": {"a": 1}}, "a raster, so it takes no `where`"),
        (b"SQLite format 3\0" + bytes(52) + b"GPKG", {}, "no sound GeoPackage"),
    ],
)
def test_a_wrong_file_is_refused(land, save, content, options, message):
    with pytest.raises(InputError, match=message):
        cells(land, {"file": save(content, "wrong"), **options})


def test_nothing_may_be_burning(land):
    assert cells(land, collection(), "burning") == set()


def test_no_address_in_a_file_is_followed(land, save):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/fire"
        linked = collection(SQUARE)
        linked["crs"] = {"type": "link", "properties": {"href": address, "type": "proj4"}}
        virtual = f"<OGRVRTLayer><SrcDataSource>{address}</SrcDataSource></OGRVRTLayer>"
        for content, options, message in [
            (json.dumps(linked), {}, "links are not followed"),
            (json.dumps(collection(SQUARE)), {"crs": address}, "no known coordinate system"),
            (f"<kml><NetworkLink><href>{address}</href></NetworkLink></kml>", {}, "not followed"),
            (f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{address}">]><kml>&a;</kml>', {}, "entities"),
            (f"<OGRVRTDataSource>{virtual}</OGRVRTDataSource>", {}, "format that is not read"),
        ]:
            for name in ("linked.shp", "linked.gpkg"):
                with pytest.raises(InputError, match=message):
                    cells(land, {"file": save(content, name), **options})
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_geopackages_views_and_virtual_tables_are_not_read(land, tmp_path):
    other = write(tmp_path / "other.geojson", [shapely.Point(1.5, 1.5)])
    path = write(tmp_path / "fire.gpkg", [SQUARE], layer="fire")
    virtual = f"CREATE VIRTUAL TABLE linked USING VirtualOGR('{other}')"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "CREATE VIEW seen AS SELECT * FROM fire; PRAGMA writable_schema = ON"
        )
        database.execute(
            "INSERT INTO sqlite_master VALUES ('table', 'linked', 'linked', 0, ?)", [virtual]
        )
        for name in ("seen", "linked"):
            row = "INSERT INTO gpkg_contents (table_name, data_type) VALUES (?, 'features')"
            database.execute(row, [name])
        database.commit()
    before = path.read_bytes()
    assert cells(land, path) == SQUARE_CELLS
    with pytest.raises(InputError, match='has the layer "fire"'):
        cells(land, {"file": path, "layer": "linked"})
    assert path.read_bytes() == before


def test_an_archive_has_a_choice_a_limit_and_no_way_out(land, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(inner := tmp_path / "a" / "b"))
    inner.mkdir(parents=True)
    fire, spot = (json.dumps(collection(shape)) for shape in (SQUARE, shapely.Point(1.5, 2.5)))
    members = {"../../fire.geojson": fire, f"{tmp_path}/spot.geojson": spot}
    (path := tmp_path / "two.zip").write_bytes(zipped(members | {"__MACOSX/._fire.geojson": ""}))
    assert cells(land, {"file": path, "member": "fire.geojson"}) == SQUARE_CELLS
    assert cells(land, {"file": path, "member": "SPOT.geojson"}) == {(2, 1)}
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]
    with pytest.raises(InputError, match=r"Choose one, as in .*member ="):
        cells(land, path)
    with pytest.raises(InputError, match=r'no members called "b.shp"'):
        cells(land, {"file": path, "member": "b.shp"})
    monkeypatch.setattr("sites.files.maps.archives.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match=r"unpacks to .* the limit is 100"):
        cells(land, {"file": path, "member": "fire.geojson"})


def test_the_scar_at_houffalize(reference_data):
    folder = reference_data / "houffalize"
    ground = read_terrain(Terrain(vegetation=folder / "fuels.asc", fuels="scott-burgan"))
    scar = shapely.from_wkb(pyogrio.raw.read(folder / "observed_scar.shp")[2])
    found = ground.area(folder / "observed_scar.shp", "burnt")
    assert 100 * len(found) == pytest.approx(shapely.area(scar).sum(), rel=0.01)


@pytest.mark.parametrize("form", ["text", "chosen rows", "frame", "shapes"])
def test_an_observation_may_find_nothing_but_an_outbreak_may_not(land, tmp_path, caplog, form):
    (tmp_path / "pass.csv").write_text("latitude,longitude,confidence\n\n")
    area = {
        "text": tmp_path / "pass.csv",
        "chosen rows": {"file": tmp_path / "pass.csv", "where": {"confidence": "h"}},
        "frame": pd.DataFrame(columns=["latitude", "longitude"]),
        "shapes": collection(),
    }[form]
    for key in ("burning", "burnt", "line"):
        caplog.clear()
        assert cells(land, area, key) == set()
        assert "so this area is empty" in caplog.text
    for read in (cells, values):
        with pytest.raises(InputError, match="Check that it is the right file"):
            read(land, area)

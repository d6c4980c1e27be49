"""Whatever is done to a file, reading it gives a sound result or an InputError."""

from contextlib import nullcontext, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.errors import InputError
from sites.files.graphs.contacts import join_contacts, read_network, read_people
from sites.files.graphs.sources import ContactFile, PeopleFile
from sites.files.maps.reader import read_raster
from sites.files.maps.sources import Terrain
from sites.files.maps.terrain import read_terrain
from sites.files.samples.reader import read_samples

SCRAPS = st.binary(max_size=4) | st.sampled_from(
    [scrap.encode() for scrap in (*',;\t "\n\r#.-0é²', "NA", "1e308", "9" * 400, "sep=;\n", "# ")]
)
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 4, 30, 9999]), SCRAPS), max_size=4
)


def damage(data, edits):
    for place, cut, scrap in edits:
        start = place * 7919 % (len(data) + 1)
        data = data[:start] + scrap + data[start + cut :]
    return data


def check_samples(path):
    samples = read_samples(path)
    assert len(samples)
    assert np.isfinite(samples.drop(columns="site").to_numpy()).all()


def check_contacts(path):
    contacts = join_contacts(read_network(ContactFile(file=path, weight=3)), path.name)
    assert (contacts.pairs[:, 0] < contacts.pairs[:, 1]).all()
    assert (contacts.pairs < len(contacts.people)).all()
    assert np.isfinite(contacts.weights).all()


def check_people(path):
    assert all(read_people(PeopleFile(file=path)))


def check_fuels(path):
    assert (read_terrain(Terrain(vegetation=[[1, 31]], fuels=path)).factor >= 0).all()


def check_raster(path):
    raster = read_raster(path, "cost")
    assert raster.values.ndim == 2
    assert not np.isinf(raster.values).any()
    assert raster.cell_size is None or 0 < raster.cell_size < np.inf


@pytest.fixture(scope="module")
def originals(workbook, geotiff):
    esri = b"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 30\nNODATA_value -1\n1 2\n-1 4\n"
    return {
        "samples": (check_samples, b"Title\nsite,crews,loss,stderr\na,0,9.5,1\na,1,2,0\nb,,7,1\n"),
        "workbook": (check_samples, workbook(Data=[["site", "crews", "loss"], ["a", 1, 2.5]])),
        "contacts": (check_contacts, b"1 2 0.5\n2 3 4\n3 1 1\n"),
        "people": (check_people, b"id;group\n1;teen\n2;adult\n"),
        "fuels": (check_fuels, b"code,fuel_type,factor\n1,C-1,\n31,O-1a,0.5\n"),
        "grid": (check_raster, b",0,1\n0,1.5,2\n1,,4\n"),
        "ascii": (check_raster, esri),
        "geotiff": (check_raster, geotiff(np.ones((3, 4), "float32"), compress="deflate")),
    }


@pytest.mark.parametrize(
    "kind", ["samples", "workbook", "contacts", "people", "fuels", "grid", "ascii", "geotiff"]
)
@settings(max_examples=200)
@given(edits=EDITS, in_place=st.booleans())
def test_damage(save, originals, kind, edits, in_place):
    check, data = originals[kind]
    if in_place:  # a binary format seldom survives a change of length
        edits = [(place, len(scrap), scrap) for place, _, scrap in edits]
    with suppress(InputError) if edits else nullcontext():
        check(save(damage(data, edits)))

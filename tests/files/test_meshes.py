"""Meshes from files, and shapes in configs and descriptions."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import proposal_jax as pj
from proposal_jax.cli import main
from proposal_jax.config import describe, read_config
from proposal_jax.files import read_mesh
from proposal_jax.files.metadata import _restore_recorders, as_json
from tests.space.bodies import Ellipsoid, cuboid

pytest.importorskip("trimesh")

TRIANGLES = cuboid(pj.Box(0.2, 0.4, 0.6))[0].reshape(-1, 3, 3)
CORNERS = "".join(f"{x} {y} {z}\n" for x in (-0.1, 0.1) for y in (-0.2, 0.2) for z in (-0.3, 0.3))
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


def rows(start, table, form="{}"):
    return "".join(f"{start} {' '.join(map(form.format, row))}\n" for row in table)


VERTICES = rows("v", map(str.split, CORNERS.splitlines()))
FACETS = "".join(f"facet normal 0 0 0\nouter loop\n{rows(' vertex', x)}endloop\nendfacet\n" for x in TRIANGLES)
STL, OBJ = f"solid vertex\n{FACETS}endsolid\n", VERTICES + rows("f", QUADS + 1)
BINARY = b"solid".ljust(80) + struct.pack("<I", 12) + b"".join(struct.pack("<12x9f2x", *x.flat) for x in TRIANGLES)
HEADER = (
    "element vertex 8\n" + rows("property float", "xyz") + "element face 6\nproperty list uchar int vertex_indices\n"
)
PLY = f"ply\nformat ascii 1.0\n{HEADER}end_header\n{CORNERS}{rows(4, QUADS)}"
BINARY_PLY = f"ply\nformat binary_big_endian 1.0\n{HEADER}end_header\n".encode() + struct.pack(
    ">24f", *map(float, CORNERS.split())
)
BINARY_PLY += b"".join(struct.pack(">B4i", 4, *x) for x in QUADS)
FILES = {
    "text.stl": STL,
    "binary.STL": BINARY,
    "windows.stl": STL.upper().replace("\n", "\r\n").encode("utf-16"),
    "latin.stl": STL.replace("solid vertex", "solid Höhle").encode("latin-1"),
    "quads.obj": OBJ,
    "textured.obj": "mtllib a.mtl\nvt 0 0\nvn 0 0 1\n" + VERTICES.replace(" ", "\t") + rows(" f", QUADS + 1, "{}/1/1"),
    "relative.obj": VERTICES + rows("f", QUADS - 8) + "v 9 9 9\n",
    "text.ply": PLY,
    "binary.ply": BINARY_PLY,
}


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_box_with_its_faces_in_their_exact_places(saved, name):
    mesh = read_mesh(saved(name, FILES[name]), unit="m")
    assert (len(mesh.faces), mesh.hierarchy, mesh.volume) == (12, 1, pytest.approx(48_000))
    assert (abs(mesh.vertices) == [10, 20, 30]).all()


def test_a_mesh_is_scaled_then_turned_then_moved(saved):
    turn = Rotation.from_euler("x", 90, degrees=True)
    hull = read_mesh(saved("a.stl", STL), "in", 3, rotation=turn, shift=(1, 2, 3)).hull
    assert (hull.length, hull.width, hull.height, *hull.origin) == pytest.approx((0.508, 1.524, 1.016, 1, 2, 3))


@pytest.mark.parametrize(
    ("name", "content", "unit", "message"),
    [
        ("a.stl", STL, None, r"unit is missing: .* measures 0.2 × 0.4 × 0.6"),
        ("a.stl", STL, "inch", "'inch' is unknown"),
        ("a.step", STL, "m", "does not end in"),
        ("a.stl", BINARY[:-50], "m", "cut short"),
        ("a.stl", STL.replace(".", ","), "m", "decimal points"),
        ("a.stl", STL[: STL.rindex("facet normal")], "m", r"a.stl: The mesh is open: .* the edge from \(-?10, "),
        ("a.stl", "", "m", "is empty"),
        ("a.obj", VERTICES, "m", "no triangles"),
        ("a.obj", OBJ + "f 1 2 99\n", "m", "damaged"),
        ("a.obj", VERTICES + rows("f", QUADS), "m", "line 9 is 'f 0 1 3 2'; .* counted from 1"),
        ("a.ply", BINARY_PLY[:-17], "m", "damaged"),
    ],
    ids=lambda x: str(x)[:12],
)
def test_a_bad_file_is_refused_with_the_reason(saved, name, content, unit, message):
    with pytest.raises(pj.InputError, match=message):
        read_mesh(saved(name, content), unit)


@given(st.sampled_from(list(FILES)), st.floats(0, 1), st.binary(max_size=3), st.integers(0, 60))
def test_a_damaged_file_gives_a_mesh_or_an_input_error(tmp_path_factory, name, place, junk, lost):
    data = FILES[name].encode() if isinstance(FILES[name], str) else FILES[name]
    start, path = int(place * len(data)), tmp_path_factory.getbasetemp() / name
    path.write_bytes(data[:start] + junk + data[start + lost :])
    try:
        assert read_mesh(path, "m").volume > 0
    except pj.InputError as error:
        assert name in str(error)


def config_of(*geometries):
    return {"sectors": [{"medium": "ice", "geometries": list(geometries)}]}


TUNNEL = {"shape": "cylinder", "origin": [0, 0, 5], "outer_radius": 2, "height": 50}
MESH = {
    "shape": "mesh",
    "file": "a.stl",
    "unit": "m",
    "shift": [0, 0, 100],
    "rotation": {"axis": [0, 0, 2], "degrees": 90},
}
EGG = {"shape": "Ellipsoid", "parameters": {"axes": [1, 2, 3], "hierarchy": 4}}


def test_all_shapes_go_through_a_config_and_are_shown_by_check(saved, capsys):
    saved("a.stl", STL)
    path = saved("a.json", json.dumps(config_of(TUNNEL | {"rotation": {"axis": [0, 1, 0], "degrees": 90}}, MESH, EGG)))
    sectors = read_config(path, "MuMinus")
    assert isinstance(sectors[0].shapes[2], Ellipsoid)
    described = json.loads(json.dumps(describe(sectors)))
    assert describe(read_config(described, "MuMinus")) == described

    assert main(["check", str(path)]) == 0
    out = capsys.readouterr().out
    assert "x from -25 to 25, y from -2 to 2, z from 3 to 7" in out
    assert "x from -20 to 20, y from -10 to 10, z from 70 to 130, 12 triangles, volume 48000" in out
    assert "Ellipsoid: axes [1, 2, 3]" in out and "z from -3 to 3" in out

    saved("a.stl", STL.replace("0.3", "0.4"))
    with pytest.raises(pj.InputError, match=r"geometries\[1\].sha256 is not that of the mesh"):
        read_config(described, "MuMinus")


def test_check_shows_a_terrain(saved, capsys):
    path = saved("a.asc", "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\n1 2\n3 4\n")
    assert main(["check", "--medium", "standardrock", "--terrain", str(path)]) == 0
    out = capsys.readouterr().out
    assert "Terrain: nodes [2, 2]" in out and "z from 100 to 400" in out


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (TUNNEL | {"rotation": [0, 90, 0]}, r"geometries\[0\].rotation has the shape"),
        (TUNNEL | {"rotation": {"axis": [0, 0, 0], "degrees": 1}}, r"geometries\[0\].rotation.axis is"),
        (TUNNEL | {"rotation": {"axis": [0, 0, 1]}}, r"geometries\[0\].rotation.degrees is missing"),
        (MESH | {"unit": None}, r"geometries\[0\].unit is missing"),
        (MESH | {"file": "b.stl"}, r"geometries\[0\]: Cannot read"),
        (EGG | {"shape": "Egg"}, "Define that subclass"),
        (EGG | {"parameters": {}}, r"geometries\[0\].parameters does not make"),
    ],
)
def test_a_bad_geometry_is_refused_by_its_path(saved, geometry, message):
    saved("a.stl", STL)
    with pytest.raises(pj.InputError, match=message):
        read_config(saved("a.json", json.dumps(config_of(geometry))), "MuMinus")


def test_a_stored_recorder_keeps_its_rotation_and_an_upright_one_is_written_as_ever():
    box = pj.Box(1, 2, 3, rotation=Rotation.from_euler("xy", [1, 2]))
    (restored,) = _restore_recorders(json.loads(json.dumps(as_json([pj.RecordDeposit(box)]))))
    assert restored.inside.rotation == box.rotation
    assert list(as_json(pj.Box(1, 2, 3))) == ["class", "length", "width", "height", "origin", "hierarchy"]

"""Alignment files: those that gpuprop writes, and tables written by hand."""

import dataclasses
import gzip
import logging
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.alignment_result import Alignment, Residuals
from gpuprop.detector.detector import checksum_of
from gpuprop.io.alignments.write import write_alignment
from gpuprop.io.tables.writers import table_format

KEPT = Path(__file__).parent / "version_1" / "alignment.h5"
LARGE = 2**60 + 1  # a float would lose its last digit
PLANES = "".join(
    f'[[surfaces]]\nsurface = "plane:z=0"\nz = [{z}]\ngeometry_id = {number}\nbounds = [-9, 9, -9, 9]\n'
    for z, number in ((0, 7), (20, LARGE), (40, 3))
)
IDS = np.array([3, 7, LARGE], np.uint64)
CORRECTIONS = np.array([[0.5, -0.25, 0, 0, 0, 0.01], [0, 0, 0, 0, 0, 0], [1 / 3, 0.2, 0.3, 1e-3, 2e-3, -3e-3]])


@pytest.fixture
def planes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("planes.toml").write_text(PLANES)
    return gp.read_detector("planes.toml")


def made_up(nominal, ids=IDS, corrections=CORRECTIONS):
    count = len(ids)
    errors = np.where(corrections != 0, 1e-4, 0.0)
    errors[1, 0] = np.nan
    hits = {"geometry_id": ids, "residual": np.zeros((count, 2)), "residual_variance": np.ones((count, 2))}
    return Alignment(
        detector=nominal.moved(ids, corrections),
        geometry_id=ids,
        corrections=corrections,
        errors=errors,
        hits=np.where(np.arange(count) == 1, 2, 90),
        too_few_hits=ids[1:2],
        field_scale=1.0,
        field_scale_error=0.0,
        iterations=3,
        before=Residuals(tracks=90, failed_tracks=1, chi2=9e4, ndf=180, **hits),
        after=Residuals(tracks=91, failed_tracks=0, chi2=190.0, ndf=182, **hits),
    )


def written(name, alignment, nominal):
    write_alignment(Path(name), alignment, nominal, table_format(name), {"free": "u,v"})
    return name


def by_hand(text):
    Path("hand.csv").write_text(text)
    return gp.read_detector("planes.toml", alignment="hand.csv")


@pytest.mark.parametrize("name", ["a.h5", "a.csv", "a.parquet", "a.root", None])
def test_every_form_moves_its_own_detector_and_no_other(planes, name):
    alignment = made_up(planes)
    given = written(name, alignment, planes) if name else alignment
    assert checksum_of(gp.read_detector("planes.toml", alignment=given)) == checksum_of(alignment.detector)
    assert len(gp.read_detector("planes.toml", None, "Si", 0.3, resolution=0.5, alignment=given)) == 3
    for old, new, message in (
        ("40]", "40.5]", "another detector, in which the geometry_id 3 stood 0.5 mm away"),
        ('surface = "plane:z=0"', 'kind = "plane"\ncenter = [0, 0, 0]\nu = [0, 1, 0]\nv = [-1, 0, 0]', "another det"),
        ("id = 7", "id = 8", "geometry_id 7 is not in the detector"),
    ):
        Path("other.toml").write_text(PLANES.replace(old, new))
        with pytest.raises(gp.InputError, match=message):
            gp.read_detector("other.toml", alignment=given)


def test_a_file_of_version_1_opens_and_is_plain(planes):
    moved = gp.read_detector("planes.toml", alignment=KEPT)
    assert checksum_of(moved) == checksum_of(planes.moved(IDS, CORRECTIONS))
    with h5py.File(KEPT) as kept, h5py.File(written("a.h5", made_up(planes), planes)) as new:
        assert (new.attrs["format"], new.attrs["format_version"]) == ("gpuprop.alignment", 1)
        assert (new.attrs["chi2_after"], new.attrs["free"]) == (190, "u,v")
        for name in ("geometry_id", "corrections", "errors", "hits", "field_scale", "nominal/center", "nominal/u"):
            assert_array_equal(new[name][()], kept[name][()])
            assert new[name].attrs["units"] == kept[name].attrs["units"]
        assert new["nominal/center"][:, 2].tolist() == [40, 0, 20]


def test_other_hdf5_files_are_refused(planes):
    gp.write_tracks("tracks.h5", gp.Tracks([[0, 0, 0, 1.5, 0.1]], gp.Line()))
    with pytest.raises(gp.InputError, match=r"not a gpuprop\.alignment file"):
        gp.read_detector("planes.toml", alignment="tracks.h5")
    with h5py.File(written("a.h5", made_up(planes), planes), "r+") as file:
        file["corrections"][2, 1] = np.nan
    with pytest.raises(gp.InputError, match=rf"a\.h5: .*{LARGE} are not finite"):
        gp.read_detector("planes.toml", alignment="a.h5")
    with h5py.File("a.h5", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(gp.InputError, match="upgrade gpuprop"):
        gp.read_detector("planes.toml", alignment="a.h5")
    with pytest.raises(gp.InputError, match="alignment must be a file"):
        gp.read_detector("planes.toml", alignment=CORRECTIONS)


@pytest.mark.parametrize("name", ["a.h5", "a.csv"])
def test_a_field_scale_is_pointed_out(planes, caplog, name):
    alignment = dataclasses.replace(made_up(planes), field_scale=1.005, field_scale_error=1e-4)
    with caplog.at_level(logging.INFO, "gpuprop"):
        gp.read_detector("planes.toml", alignment=written(name, made_up(planes), planes))
        assert not caplog.text
        gp.read_detector("planes.toml", alignment=written(f"scaled-{name}", alignment, planes))
    assert "1.005 times" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        f"geometry_id,u,rw\n3,0.5,0.01\n{LARGE},-0.25,0\n",
        f"RW [mrad];Geometry ID;U (um)\n0;{LARGE};-250\n10,0;3;500\n",
        f"# surveyed\ngeometry_id u_cm r_w\n3 0.05 1e-2\n{LARGE} -0.025 0\n",
        f",geometry_id,name,layer,u,rw_mrad,err_u\n0,3,front,1,0.5,10,0.1\n1,{LARGE},back,2,-0.25,0,\n",
    ],
)
def test_a_table_by_hand_may_have_some_columns_and_its_own_units(planes, text):
    Path("hand.csv.gz").write_bytes(gzip.compress(text.encode()))
    for moved in (by_hand(text), gp.read_detector("planes.toml", alignment="hand.csv.gz")):
        surfaces = moved.surfaces(IDS)
        assert_allclose(surfaces.center, [(0.5, 0, 40), (0, 0, 0), (-0.25, 0, 20)], atol=1e-15)
        assert_allclose(surfaces.u, [(np.cos(0.01), np.sin(0.01), 0), (1, 0, 0), (1, 0, 0)], atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"geometry_id,u,{name}\n3,0.5,1\n", "looks like a correction")
            for name in ("dx", "z", "du", "rz", "gamma", "shift_v", "Rot W", "delta_phi", "gap [mm]")
        ),
        ("geometry_id,u,wobble\n3,0.5,0.25\n", "'wobble' looks like a correction"),
        ("geometry_id,u\n3,0.5\n3,0.5\n", "3 has corrections twice"),
        ("geometry_id,u\n4,0\n", "4 is not in the detector"),
        ("geometry_id,u,v\n3,0.5,0\n7,0.5,\n", "line 3, column 'v': a finite number"),
        ("geometry_id,u\n3,nan\n", "line 2, column 'u'"),
        ("geometry_id,u\n3,up\n", "not a number"),
        ("geometry_id,u\n1.15292E+18,0.5\n", "geometry_id"),
        ("geometry_id,u\n3,0.5\n,0.5\n", "one geometry_id for each"),
        ("geometry_id,u\n3.5,0.5\n", "whole"),
        ("geometry_id,u,U [cm]\n3,0.5,1\n", "mean the same"),
        ("geometry_id,rw [mm]\n3,0.5\n", "unit of angle"),
        ("geometry_id,hits\n3,5\n", "at least one of the columns"),
        ("plane,u\n3,0.5\n", "needs the column geometry_id"),
        ("geometry_id,u\n", "needs a row|no rows"),
    ],
)
def test_a_doubtful_table_is_refused(planes, text, message):
    with pytest.raises(gp.InputError, match=rf"^hand\.csv: .*({message})"):
        by_hand(text)

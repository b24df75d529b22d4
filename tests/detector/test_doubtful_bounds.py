"""Bounds that cannot be what was meant, and detectors with nothing to cross."""

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.detector.shapes import polygon
from tests.helpers import ORIGIN, Z, from_origin

PI, INF = np.pi, np.inf


def disc(low, high):
    return gp.Detector(gp.Disc(100 * Z, bounds=(30, 100, low, high)))


def cylinder(low, high, radius):
    return gp.Detector(gp.Cylinder(ORIGIN, Z, radius, bounds=(low, high, -500, 500)))


def share_crossed(detector):
    tracks = from_origin(1.0, phi=np.radians(np.arange(-175, 180, 10)), theta=0.5)
    return len(gp.navigate(tracks, detector, field="none", backend="numpy")) / len(tracks)


@pytest.mark.parametrize("limits", [(0, 90), (-15, 15), (0, 10), (85, 90), (-90, -85), (-INF, 45), (90, 360)])
def test_a_disc_in_degrees_is_refused(limits):
    with pytest.raises(gp.InputError, match=r"radians.*degrees"):
        disc(*limits)


@pytest.mark.parametrize("limits", [(-PI, PI), (0, 6.3), (-4, 4), (-2 * PI, 2 * PI), (-180, 180), (-1e9, 1e9)])
def test_a_full_disc_in_any_spelling(limits):
    assert share_crossed(disc(*limits)) == 1


def test_a_sector_may_lie_beyond_one_turn():
    assert share_crossed(disc(1.5 * PI, 2.5 * PI)) == 0.5


def test_a_cylinders_bounds_are_arcs():
    with pytest.raises(gp.InputError, match=r"arcs in mm.*degrees"):
        cylinder(0, 90, 10)
    for limits in ((-PI, PI), (0, 6.28), (-180, 180), (0, 360)):
        with pytest.warns(gp.GpupropWarning, match="no full turn"):
            cylinder(*limits, 100)
    assert share_crossed(cylinder(0, 50 * PI, 100)) == 0.25
    assert share_crossed(cylinder(-180, 180, 10)) == share_crossed(cylinder(-1000, 1000, 10)) == 1


@pytest.mark.parametrize("corners", [[(0, 0), (1, 1), (2, 2)], [(0.1, 0.3), (0.7, 2.1), (0.2, 0.6), (0.3, 0.9)]])
def test_a_polygon_needs_an_area(corners):
    with pytest.raises(gp.InputError, match="in a line"):
        polygon(corners)
    assert len(polygon([(0, 0), (2000, 0), (2000, 0.01), (0, 0.01)])) == 4


def test_a_detector_without_usable_surfaces_only_names_targets(tmp_path):
    path = tmp_path / "detectors.csv"
    path.write_text(
        "geometry_id,cx,cy,cz,rot_xu,rot_yu,rot_zu,rot_xv,rot_yv,rot_zv,rot_xw,rot_yw,rot_zw\n"
        "7,100,0,0,0,1,0,0,0,1,1,0,0\n"
    )
    detector, tracks, options = gp.read_detector(path), from_origin(1.0), {"field": "2T", "backend": "numpy"}
    assert gp.propagate(tracks, detector.surfaces(7), **options).ok.all()
    with pytest.raises(gp.InputError, match="usable bounds"):
        gp.navigate(tracks, detector, **options)
    gp.write_tracks(tmp_path / "in.h5", tracks)
    with pytest.raises(gp.InputError, match="usable bounds"):
        gp.navigate_file(tmp_path / "in.h5", tmp_path / "out.h5", detector=path, **options)

"""Tables that lack something, or say it in their own way."""

import gzip
import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp

PERIGEE, VERTEX = "d0,z0,phi,theta,qop", "x,y,z,px,py,pz"


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "gpuprop")

    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return gp.read_tracks(tmp_path / "t.csv", **options)

    return read


def test_labels_that_start_as_comments(read):
    found = read(f"label,{PERIGEE}\n#1,0,0,0.5,1,.2\nb,0,0,0.5,1,.3\n# a remark\n%c,0,0,0.5,1,.4\n")
    assert found.extra["label"].tolist() == ["#1", "b", "%c"]
    with pytest.warns(gp.GpupropWarning, match="line 2 .* left out"):
        assert len(read(f"{PERIGEE}\n#0,0,0.5,1,.2\n0,0,0.5,1,.3\n")) == 1


def test_omega_follows_the_unit_of_length(read):
    found = read("d0,z0,phi0,omega,tanLambda\n0.01,1,0.5,0.004,0.3\n", units={"length": "cm"}, bz=1.5)
    assert_allclose(found.parameters[0, [1, 4]], [10, 0.852], rtol=1e-3)


def test_units_in_a_comment(read):
    rows = f"\n{VERTEX},charge\n1,2,3,1,1,1,1\n"
    assert read("# units: cm, GeV" + rows).surface.center[0, 0] == 10
    assert read("# Units: lengths in m; momentum=GeV" + rows).surface.center[0, 0] == 1000
    assert read("# units: cm, GeV" + rows, units={"length": "mm"}).surface.center[0, 0] == 1
    with pytest.warns(gp.GpupropWarning, match="not understood"):
        read("# units: cm or mm" + rows)


@pytest.mark.parametrize(
    ("text", "units", "advice"),
    [
        (f"{PERIGEE},mass\n0,0,0,1,0.001,139.57\n", {"qop": "1/MeV"}, "mass=MeV"),
        ("d0,z0,phi,eta,pt,charge\n0,0,45,1,5,1\n0,0,170,0.5,3,-1\n", {}, "angle=deg"),
        (f"{VERTEX},charge\n0,0,0,0.003,0,0.004,1\n", {}, "momentum=GeV"),
    ],
)
def test_odd_values_warn_until_the_advice_is_followed(read, text, units, advice):
    with pytest.warns(gp.GpupropWarning, match=advice):
        read(text, units=units)
    read(text, units=units | dict([advice.split("=")]))


def test_cartesian_covariance(read):
    text = f"{VERTEX},charge,var_x,var_y,var_z,var_px,var_py,var_pz\n0,0,0,1,0,1,1,1,1,1,1,1,1\n"
    assert_allclose(read(text).covariance[0], np.diag([1, 1, 1, 0.5, 0.25]), atol=1e-14)
    along_z = text.replace("0,0,0,1,0,1", "0,0,0,0,0,2")
    with pytest.raises(gp.InputError, match="slopes"):
        read(along_z)
    assert_allclose(np.diag(read(along_z, angles="slopes").covariance[0]), [1, 1, 1 / 4, 1 / 4, 1 / 16])


def test_slopes(read):
    found = read("x,y,z,tx,ty,qop,err_x [um],err_y,err_tx,err_ty,err_qop\n1,2,700,0.01,0.02,0.1,10,2,3,4,5\n")
    direction = np.array([0.01, 0.02, 1])
    assert found.angles == "slopes"
    assert_allclose(found.cartesian()[0][0], [1, 2, 700, *10 * direction / np.linalg.norm(direction)])
    assert_allclose(found.covariance[0], np.diag([1e-4, 4, 9, 16, 25]))
    assert read("x,y,z,tx,ty,qop,facing\n1,2,700,0,0,0.1,-1\n").cartesian()[0][0, 5] == pytest.approx(-10)
    assert read("l0,l1,tx,ty,qop\n1,2,0,0,0.1\n", from_="plane:z=5").cartesian()[0][0, 2] == 5


def test_partial_and_unread_covariances(read):
    with pytest.warns(gp.GpupropWarning, match="no variance of phi, theta, qop"):
        found = read(f"{PERIGEE},err_d0,err_z0\n0,0,0.5,1,.2,.01,.02\n")
    assert_allclose(found.covariance[0], np.diag([1e-4, 4e-4, 0, 0, 0]))
    with pytest.warns(gp.GpupropWarning, match="'var_x' is not read"):
        read("x,y,z,phi,theta,qop,var_x\n0,0,0,0.5,1,.2,1\n")


@pytest.mark.parametrize("polar", ["theta", "eta", "tanLambda"])
@pytest.mark.parametrize("bend", ["pt", "p", "omega"])
def test_errors_of_other_quantities_against_differences(read, polar, bend):
    names, errors = ["d0", "z0", "phi", polar, bend], np.array([0.01, 0.02, 1e-3, 2e-3, 0.05])
    rows = np.array([0, 0, 0.5, 1, 5]) + 1e-6 * np.vstack([np.zeros(5), np.eye(5)])
    lines = [",".join(map(str, [*row, -1, *errors])) for row in rows]
    found = read("\n".join([",".join([*names, "charge", *(f"err_{n}" for n in names)]), *lines]), bz=2e4)
    jacobian = (found.parameters[1:] - found.parameters[0]).T / 1e-6
    assert_allclose(found.covariance[0], jacobian * errors**2 @ jacobian.T, rtol=1e-4, atol=1e-14)


def test_no_vertex(read, caplog):
    assert_allclose(read("px,py,pz,charge\n1,0,1,1\n").cartesian()[0], [[0, 0, 0, 1, 0, 1]], atol=1e-15)
    assert "start at the origin" in caplog.text
    with pytest.warns(gp.GpupropWarning, match="startX"):
        read("startX,px,py,pz,charge\n4,1,0,1,1\n")


def test_no_charge(read, tmp_path):
    text = f"{VERTEX}\n0,0,0,3,0,4\n"
    with pytest.raises(gp.InputError, match="charge=-1"):
        read(text)
    assert read(text, columns={"charge": "-1"}).parameters[0, 4] == -0.2
    for particle, qop in (("electron", -0.2), ("positron", 0.2), ("alpha", 0.4), ("pi-", -0.2)):
        output = tmp_path / f"{particle}.h5"
        gp.propagate_file(tmp_path / "t.csv", output, field="0T", to="plane:z=9", particle=particle, backend="numpy")
        assert gp.read_tracks(output).parameters[0, 4] == pytest.approx(qop)


def test_line_breaks_in_a_cell(read):
    text = f'{PERIGEE},label\n0,0,0,1,1,"muon\n\n# ""second"", line"\n0,0,0,1,2,5" pipe\n'
    assert read(text).extra["label"].tolist() == ['muon\n\n# "second", line', '5" pipe']
    with pytest.raises(gp.InputError, match="line 6"):
        read(text + "0,0,0,1,oops,a\n")


def test_isomer(read):
    found = read(f"{VERTEX},pdg_id\n0,0,0,3,0,4,1000260561\n")
    assert_allclose([found.mass[0], found.charge[0]], [52.09, 26], rtol=1e-4)


def test_code_page(read):
    content = f"{PERIGEE},label\n0,0,0,1,1,мюон\n".encode("cp1251")
    with pytest.warns(gp.GpupropWarning, match="encoding"):
        read(content)
    assert read(content, encoding="cp1251").extra["label"][0] == "мюон"


def test_the_nearest_names_are_offered(read):
    names = [*(f"jet_{c}" for c in "abcdefghijklmn"), "trk_d0", "trk_z0", "trk_phi", "trk_thetta", "trk_qop", "trk_n"]
    text = ",".join(names) + "\n" + ",".join("1" * len(names))
    with pytest.raises(gp.InputError, match="no column for theta; the nearest are trk_thetta"):
        read(text)
    assert len(read(text, columns={"theta": "trk_thetta"})) == 1


def test_limits(read):
    with pytest.raises(gp.InputError, match=r"'label' has a cell of 100,000 characters.*limit"):
        read(f"{PERIGEE},label\n0,0,0,1,1,{'a' * 100_000}\n" + "0,0,0,1,1,a\n" * 2000)
    with pytest.raises(gp.InputError, match="limit of 99% blank"):
        read(gzip.compress(f"{PERIGEE}\n0,0,0,1,1\n".encode()) + gzip.compress(b"\n" * 10**6) * 1000)


def test_a_total_under_labels_warns(read):
    with pytest.warns(gp.GpupropWarning, match="'Total'"):
        read(f"label,{PERIGEE}\nmuon,0,0,0,1,1\npion,0,0,0,1,1\nTotal,0,0,0,2,2\n")

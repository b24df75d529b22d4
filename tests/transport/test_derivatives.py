"""The derivatives by the field, the energy loss and the alignment, against Ridders' numerical ones."""

import dataclasses
import functools
import itertools
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuprop as gp
from gpuprop.materials.material import find_material
from gpuprop.surfaces import Kind
from tests.conftest import missing
from tests.helpers import ELECTRON, MUON, X, Y, Z, at_x, lopsided_map, ring_map, spray

ALL = ("field", "energy_loss", "alignment")
BOUND = 1e-5
TOLERANCE = 1e-6  # mm
LEVER = 100.0  # mm; it makes lengths comparable with angles
LOSS_STEP, MOVE_STEP = 0.03, 1e-3 * np.array([LEVER] * 3 + [1.0] * 3)  # Ridders' first
SHIFTS = np.multiply.outer([1, 0.5, 0.25], [1, -1]).ravel()  # in units of the first step
PROTON = 0.938272


@pytest.fixture(autouse=True)
def never_optimised(monkeypatch):
    """The references' many small calls would start optimised builds, which take longer than all these tests."""
    monkeypatch.setenv("GPUPROP_BUILD", os.environ.get("GPUPROP_BUILD", "debug"))


def denser(material, factor):
    """Sternheimer's parameters stay, so that every kind of loss grows by the factor."""
    found = find_material(material, {}) if isinstance(material, str) else material
    return dataclasses.replace(
        found,
        name=f"{found.name} x {factor}",
        density=factor * found.density,
        radiation_length=found.radiation_length / factor,
    )


FOAM = denser("Si", 1 / 16)


def magnet(field, offset=None, rotation=None, **options):
    """A map as a function of its scale. Its nodes have so few digits that float32 holds the scaled ones."""
    nodes = np.round(256 * field.b.astype(float)) / 256

    def scaled(scale):
        made = gp.FieldMap(field.axes, scale * nodes, **options)
        assert (made.b == scale * nodes).all()
        return made if offset is None else made.placed(offset, Rotation.from_rotvec(rotation))

    return scaled


def constant(*b):
    return lambda scale: gp.load_field(scale * np.array(b))


def two_magnets():
    """Tracks enter the first, enter the second, leave the first, and end within the second."""
    short = gp.FieldMap([np.linspace(-130, 130, 4), *lopsided_map().axes[1:]], lopsided_map((4, 5, 9)).b / 2)
    ring = gp.FieldMap(ring_map().axes, ring_map().b / 2)
    return (
        magnet(short, (190, 0, 0), (0.1, 0.05, -0.1)),
        magnet(ring, (1150, 0, 0), (0.2, 0, 0.1)),
        constant(0.1, 0.3, -0.2),
    )


class Case(NamedTuple):
    magnets: tuple[Callable, ...]
    material: gp.Material | str | None = None
    options: dict = {}  # noqa: RUF012
    mixed: bool = False  # muons, electrons and slow protons, with their times
    slopes: bool = False
    kinds: tuple[Kind, ...] = tuple(Kind)
    field_step: float = 2.0**-9  # Ridders' first. A power of two scales the nodes without rounding.

    @property
    def sense(self):
        return -1 if self.options.get("direction") == "backward" else 1

    def settings(self, part=0, scale=1.0, loss=1.0):
        first, *others = (make(scale if index == part else 1.0) for index, make in enumerate(self.magnets))
        material = self.material and denser(self.material, loss)
        usual = {"direction": "forward", "radiation": False, "tolerance": TOLERANCE, "derivatives": ALL}
        return usual | {"field": sum(others, first), "material": material} | self.options

    def tracks(self, count, loss=1.0):
        """They move towards +x, also if they go backward."""
        parameters = spray(count, size=5 + self.mixed).parameters
        parameters[:, 2:4] = (parameters[:, 2:4] + [0, np.pi / 2]) / 2
        parameters[:, 4] *= 0.7
        mass = np.resize([MUON, ELECTRON, PROTON] if self.mixed else MUON, count)
        parameters[mass == ELECTRON, 4] /= 2
        parameters[mass == PROTON, 4] = 1 / 0.6
        start = at_x(0.0, **layer(loss)) if self.options.get("start_layer") else at_x(0.0)
        if self.slopes:
            parameters[:, 3] -= np.pi / 2
            return gp.Tracks(parameters, start, mass=mass, angles="slopes")
        if self.sense < 0:
            parameters[:, 2] += np.pi - 2 * np.pi * (parameters[:, 2] > 0)
        return gp.Tracks(parameters, start, mass=mass)


MAGNETS = Case(two_magnets(), FOAM, mixed=True)
MAP = Case((magnet(lopsided_map()),), "CsI", {"layer_loss": "most_probable"})
UNIFORM = (constant(0.3, -0.2, 1.5),)
CASES = {
    "magnets": MAGNETS,
    "backward": MAGNETS._replace(options={"direction": "backward"}),
    "start_layer": MAGNETS._replace(options={"direction": "backward", "start_layer": True}),
    "slopes": MAGNETS._replace(slopes=True, kinds=(Kind.plane, Kind.disc, Kind.path, Kind.point)),
    "map": MAP,
    "helix": Case(UNIFORM, None, {"stepper": "helix"}, mixed=True),
    "constant": Case(UNIFORM, "CsI", {"radiation": True, "corrections": True, "scattering": "highland"}),
    "rz": Case((magnet(ring_map()),)),
    # The slopes at its nodes are rounded to float32 anew at each scale, which a short step would magnify.
    "cubic": Case((magnet(lopsided_map(), interpolation="cubic"),), FOAM, field_step=2.0**-4),
    "paper": Case((magnet(lopsided_map((2, 2, 2))),), "CsI", {"stepper": "paper"}),
}


def layer(loss, thickness=1.5):
    return {"layer": denser("Cu", loss), "thickness": thickness}


def tilted(seed, count=None):
    """The axes y and z, turned by some 0.2 rad."""
    turn = Rotation.from_rotvec(np.random.default_rng(seed).normal(0, 0.12, (count, 3) if count else 3))
    return turn.apply(Y), turn.apply(Z)


def last_targets(case):
    """Three of each kind, near x = 500, so that each meets every particle."""
    kind = np.repeat(case.kinds, 3)
    center, size = np.tile([500.0, 30, -20], (len(kind), 1)), np.zeros(len(kind))
    center[kind == Kind.cylinder], size[kind == Kind.cylinder] = (40, 30, -20), 450
    center[kind == Kind.disc] = 500, -300, -250
    center[kind == Kind.path], size[kind == Kind.path] = 0, 300 * case.sense
    u, v = tilted(1, len(kind))
    center[kind == Kind.cone], size[kind == Kind.cone] = (40, 30, -20) - 1500 * v[kind == Kind.cone], 0.3
    return gp.Surface(kind, center, u, v, size)


def carry(case, last, backend, rows=slice(None), part=0, scale=1.0, loss=1.0, **options):
    """Through a layer near x = 200 to the last targets, which have a layer if their kind can."""
    bare = ~np.isin(np.resize(np.repeat(case.kinds, 3), last.count), (Kind.plane, Kind.disc, Kind.cylinder, Kind.cone))
    layers = {"layer": [None if each else denser("Cu", loss) for each in bare], "thickness": 1.5 * ~bare}
    targets = [
        gp.Plane(200 * X, *tilted(0), **layer(loss)),
        gp.Surface(last.kind, last.center, last.u, last.v, last.size, **layers),
    ]
    tracks = case.tracks(3 * len(case.kinds), loss)[rows]
    result = gp.propagate(tracks, targets, backend=backend, **case.settings(part, scale, loss) | options)
    assert result.ok.all(), result
    return result


def moved(surface, corrections):
    axes = np.stack([surface.u, surface.v, np.cross(surface.u, surface.v)], axis=-1)
    shift, turn = (np.einsum("nij,nj->ni", axes, half) for half in np.hsplit(corrections, 2))
    u, v = (Rotation.from_rotvec(turn).apply(np.array(axis)) for axis in (surface.u, surface.v))
    return gp.Surface(surface.kind, surface.center + shift, u, v, surface.size)


def ridders(values, step):
    """The derivative and its error, from the parameters at SHIFTS times the step."""
    differences = np.array(values[::2]) - values[1::2]
    differences[..., 2] -= 2 * np.pi * np.round(differences[..., 2] / (2 * np.pi))
    table = [difference / (2 * step * shift) for difference, shift in zip(differences, SHIFTS[::2], strict=True)]
    for order in range(1, len(table)):
        previous, table = table[-1], [(4**order * b - a) / (4**order - 1) for a, b in itertools.pairwise(table)]
    return np.stack([table[0], abs(table[0] - previous)])


def by_field_and_loss(case, parameters):
    """Ridders' derivatives of `parameters(part=, scale=, loss=)`, as (value or error, N, P, column)."""
    by_field = [
        ridders([parameters(part=part, scale=1 + case.field_step * shift) for shift in SHIFTS], case.field_step)
        for part in range(len(case.magnets))
    ]
    by_loss = ridders([parameters(loss=1 + LOSS_STEP * shift) for shift in SHIFTS], LOSS_STEP)
    return np.stack(by_field, axis=-1), by_loss[..., None]


def reference_backend():
    """Only the final parameters are taken from it. NumPy would need minutes for so many calls."""
    return "numpy" if missing("cpu") else "cpu"


@functools.cache
def numerical(name):
    case = CASES[name]
    run = functools.partial(carry, case, backend=reference_backend(), tolerance=TOLERANCE / 100)
    # The plane on which a path length or a point ends is held fixed.
    last = run(last_targets(case)).surface[1::2]
    by_field, by_loss = by_field_and_loss(case, lambda **changes: run(last, **changes).parameters)
    rows = np.tile(np.arange(last.count), 6 * len(SHIFTS))
    corrections = np.multiply.outer(SHIFTS, np.diag(MOVE_STEP)).reshape(-1, 6).repeat(last.count, axis=0)
    ends = run(moved(last[rows], corrections), rows=rows).parameters[1::2]
    by_moves = ridders(ends.reshape(len(SHIFTS), 6, last.count, -1), 1.0)
    return by_field, by_loss, np.moveaxis(by_moves, 1, -1)


def from_the_start(result, by_leg):
    """The chain rule along each track."""
    total = by_leg.reshape(*result.parameters.shape, -1).copy()
    for row in np.flatnonzero(np.diff(result.track) == 0) + 1:
        total[row] += result.jacobian[row] @ total[row - 1]
    return total


def relative_error(rows, difference, expected):
    """The worst element's. One that is below a hundredth of its row's largest is compared with that hundredth."""
    units = np.tile([LEVER, LEVER, 1, 1, 1, LEVER / 299.792458], (len(rows), 1))[:, : expected.shape[1], None]
    units[:, 4, 0] = abs(rows.parameters[:, 4])
    units[rows.surface.kind == Kind.disc, 1] = 1
    size = abs(expected) / units
    size = np.maximum(size, 0.01 * size.max(axis=(1, 2), keepdims=True))
    return (abs(difference) / units / size).max()


def assert_agrees(rows, found, reference, bound=BOUND):
    expected, error = reference
    assert found.shape == expected.shape
    assert relative_error(rows, error, expected) < BOUND, "the reference is too rough"
    assert relative_error(rows, found - expected, expected) < bound


def assert_all_agree(result, name, bound=BOUND):
    by_field, by_loss, by_moves = numerical(name)
    assert_agrees(result, from_the_start(result, result.by_field), by_field, bound)
    assert_agrees(result, from_the_start(result, result.by_energy_loss), by_loss, bound)
    assert_agrees(result[1::2], result.by_alignment[1::2] * MOVE_STEP, by_moves, bound)


def assert_close(found, expected):
    """To rounding, beside each parameter's largest value."""
    assert found.shape == expected.shape
    assert (abs(found - expected) <= 1e-9 * abs(expected).max(axis=0) + 1e-12).all()


@pytest.mark.parametrize("name", CASES)
def test_legs_against_ridders(backend, name):
    assert_all_agree(carry(CASES[name], last_targets(CASES[name]), backend), name)


def test_at_the_default_tolerance(backend):
    """A step may err by 1e-4 mm, and the least displacement that a derivative stands for is about 0.1 mm."""
    assert_all_agree(carry(MAGNETS, last_targets(MAGNETS), backend, tolerance=1e-4), "magnets", 1e-3)


def test_in_float32(backend):
    """Rounding adds some 1e-7 of a row's largest element in each of some tens of steps."""
    assert_all_agree(carry(MAP, last_targets(MAP), backend, tolerance=1e-4, precision="float32"), "map", 2e-3)


@pytest.mark.parametrize("asked", [(), *((name,) for name in ALL)], ids=["none", *ALL])
def test_asking_changes_nothing_else(backend, asked):
    run = functools.partial(carry, MAP, last_targets(MAP), backend, tolerance=1e-4, scattering="highland")
    every, fewer = run(), run(derivatives=asked)
    assert (every.steps == fewer.steps).all()
    for name in (
        "parameters",
        "free_parameters",
        "path_length",
        "jacobian",
        "noise",
        *(f"by_{name}" for name in asked),
    ):
        assert_close(getattr(fewer, name), getattr(every, name))
    assert all(getattr(fewer, f"by_{name}") is None for name in ALL if name not in asked)


def test_without_the_jacobian(backend):
    run = functools.partial(carry, MAGNETS, last_targets(MAGNETS), backend, tolerance=1e-4)
    every, bare = run(), run(jacobian=False)
    assert bare.jacobian is None
    for name in ALL:
        assert_close(getattr(bare, f"by_{name}"), getattr(every, f"by_{name}"))


def test_files_and_tables(tmp_path):
    result = carry(MAGNETS, last_targets(MAGNETS), "numpy", tolerance=1e-2)
    gp.write_tracks(tmp_path / "result.h5", result)
    read = gp.read_tracks(tmp_path / "result.h5")
    for name in ALL:
        np.testing.assert_array_equal(getattr(read, f"by_{name}"), getattr(result, f"by_{name}"))
        np.testing.assert_array_equal(getattr(read[3:7], f"by_{name}"), getattr(result, f"by_{name}")[3:7])
    table = read.to_table()
    for row, parameter in enumerate(("l0", "l1", "phi", "theta", "qop", "t")):
        assert (table[f"by_energy_loss_{parameter}"] == result.by_energy_loss[:, row]).all()
        for part in range(3):
            assert (table[f"by_field_{parameter}_{part}"] == result.by_field[:, row, part]).all()
        for column, move in enumerate(("u", "v", "w", "ru", "rv", "rw")):
            assert (table[f"by_alignment_{parameter}_{move}"] == result.by_alignment[:, row, column]).all()


SENSITIVE = (1, 4, 5, 7)
NAVIGATED = {
    "plain": MAGNETS,
    "through": MAGNETS,
    "to": MAGNETS._replace(options={"direction": "backward", "start_layer": True}),
}


def detector(loss):
    """Each sensitive kind of surface, with up to two passive layers ahead of it."""
    wide, thin = {"bounds": (-400, 400, -400, 400)}, layer(loss, 0.5)
    surfaces = [
        at_x(60.0, **wide, **thin),
        gp.Plane(120 * X, *tilted(2), **wide, **thin),
        gp.Cylinder((0, 0, 0), Z, 200, **wide, **thin),
        gp.Plane(260 * X, *tilted(3), **wide, **thin),
        gp.Cylinder((10, 20, 0), tilted(4)[1], 330, bounds=(-np.inf, np.inf, -400, 400), **thin),
        gp.Line(410 * X, tilted(5)[1], **wide),
        at_x(470.0, **wide, **thin),
        gp.Disc((560, -300, -250), *tilted(6), bounds=(0, 900, -np.inf, np.inf), **thin),
        at_x(0.0, **wide, **layer(loss)),  # on which the tracks start
    ]
    return gp.Detector(surfaces, sensitive=np.isin(range(len(surfaces)), SENSITIVE))


def navigated(name, backend, move=None, part=0, scale=1.0, loss=1.0):
    case, world = NAVIGATED[name], detector(loss)
    options = {
        "plain": {"max_crossings": len(SENSITIVE)},
        "through": {"through": {"track": np.repeat(range(3), 2), "geometry_id": [4, 7] * 3}},
        "to": {"to": at_x(900.0, **layer(loss))},
    }[name]
    world = world.moved(*move) if move else world
    result = gp.navigate(case.tracks(3, loss), world, backend=backend, **case.settings(part, scale, loss), **options)
    assert result.ok.all() and len(result) == 3 * {"plain": 4, "through": 2, "to": 5}[name], result
    return result


MOVE = MOVE_STEP * [0.9, -0.6, 0.7, 0.5, 1.0, -0.8]  # the legs' test takes the six apart


@functools.cache
def numerical_navigated(name):
    run = functools.partial(navigated, name, reference_backend())
    by_field, by_loss = by_field_and_loss(NAVIGATED[name], lambda **changes: run(**changes).parameters)
    ids, by_move = run().geometry_id, np.zeros_like(by_loss)
    for each in np.intersect1d(ids, SENSITIVE).astype(int):
        derivative = ridders([run(([each], [shift * MOVE])).parameters for shift in SHIFTS], 1.0)
        by_move[:, ids == each] = derivative[:, ids == each, :, None]
    return by_field, by_loss, by_move


@pytest.mark.parametrize("name", NAVIGATED)
def test_navigation_against_ridders(backend, name):
    result, (by_field, by_loss, by_move) = navigated(name, backend), numerical_navigated(name)
    assert_agrees(result, from_the_start(result, result.by_field), by_field)
    assert_agrees(result, from_the_start(result, result.by_energy_loss), by_loss)
    own = np.isin(result.geometry_id, SENSITIVE)
    assert_agrees(result[own], result.by_alignment[own] @ MOVE[:, None], by_move[:, own])

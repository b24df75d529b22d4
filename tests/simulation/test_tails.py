"""With tails, angles and losses follow the laws that single collisions add up to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gpuprop as gp
from gpuprop.materials.material import find_material
from tests.simulation import references
from tests.simulation.references import ELECTRON, MUON, PION, PROTON

pytestmark = pytest.mark.filterwarnings("ignore:a layer of .* thick")

X, Y, Z = np.eye(3)
LEVELS = np.array([0.5, 0.68, 0.95, 0.995])
SHARE = {"cpu": 1, "cuda": 1, "numpy": 0.005}  # of the tracks that a test asks for
CUTS = {"layer": 1, "fifty-layers": 50, "volume": 1, "fifty-legs": 50}
STRAIGHT = {"scattering": "none", "straggling": True}  # so that all tracks have the same path
# With this between the layers, and a layer that is never met behind each volume, all cases share one kernel.
NEARLY_VACUUM = gp.Material.from_formula("H2", density=1e-15)
UNMET = gp.Plane((-1e3, 0, 0), Y, Z, layer="Si", thickness=1, resolution=(1, 1))


def named(name):
    return find_material(name, {})


def beam(count, p, mass, charge=1):
    return gp.Tracks.from_momentum(np.zeros((count, 3)), np.tile([p, 0, 0], (count, 1)), -charge, mass=mass)


def behind(backend, count, name, length, p, mass=MUON, charge=1, cut="layer", **options):
    """The free parameters of a beam along x behind a slab, which is cut into layers or into the legs of a volume."""
    count, parts = int(count * SHARE[backend]), CUTS[cut]
    if backend == "numpy" and parts > 1:
        pytest.skip("too many legs for NumPy")
    centers = np.outer(np.arange(1, parts + 1) / parts, [length, 0, 0])
    if "layer" in cut:
        planes, material = gp.Plane(centers + X, Y, Z, layer=name, thickness=length / parts), NEARLY_VACUUM
    else:
        planes, material = gp.Plane(centers, Y, Z), name
    detector = gp.Detector([planes, UNMET])
    options |= {"field": "none", "material": material, "max_crossings": parts, "backend": backend}
    ends = gp.simulate(beam(count, p, mass, charge), detector, seed=1, **options).ends
    through = ends.status == gp.Status.ok
    assert through.mean() > 0.999
    return ends.free_parameters[through]


def losses(backend, count, name, length, p, mass=MUON, charge=1, cut="layer"):
    qop = behind(backend, count, name, length, p, mass, charge, cut, **STRAIGHT)[:, 6]
    return np.hypot(p, mass) - np.hypot(charge / qop, mass)


def mean_momenta(name, lengths, p, mass=MUON, charge=1):
    tracks, target = beam(len(lengths), p, mass, charge), gp.PathLength(lengths)
    rows = gp.propagate(tracks, target, field="none", material=name, radiation=True, jacobian=False, backend="numpy")
    return charge / abs(rows.parameters[:, 4])


def mean_loss(name, length, p, mass=MUON, charge=1):
    return np.hypot(p, mass) - np.hypot(mean_momenta(name, [length], p, mass, charge)[0], mass)


def slices(name, length, p, mass=MUON, charge=1):
    """The collisions in 50 slices, and how far the middle of each is from the slab's start."""
    middles = length * (np.arange(50) + 0.5) / 50
    return references.scatters(named(name), length, mean_momenta(name, middles, p, mass, charge), mass, charge), middles


def assert_quantiles(sample, expected, tolerance=0.05):
    """Each quantile of the size is within the tolerance, give or take a binomial's 3 errors of the count below it."""
    size, below = abs(sample).reshape(-1, 1), stats.binom(sample.size, LEVELS)
    assert ((size < expected * (1 + tolerance)).sum(axis=0) >= below.ppf(1e-3)).all()
    assert ((size < expected * (1 - tolerance)).sum(axis=0) <= below.isf(1e-3)).all()


def assert_shares(sample, edges, expected, tolerance):
    """The share above each edge is within a fraction of itself or of the rest, give or take a binomial's 4 errors."""
    above, slack = (sample[:, None] > edges).sum(axis=0), tolerance * np.minimum(expected, 1 - expected)
    assert (above >= stats.binom.ppf(3e-5, len(sample), (expected - slack).clip(0, 1))).all()
    assert (above <= stats.binom.isf(3e-5, len(sample), (expected + slack).clip(1e-12, 1))).all()


def central_width(angles):
    """Of the Gaussian that fits the central 98% best, which is the one that has their variance within the same cut."""
    cut = np.quantile(abs(angles), 0.98)
    widths = cut / np.linspace(3.5, 1.5, 200)
    return np.interp(angles[abs(angles) < cut].std(), stats.truncnorm.std(-cut / widths, cut / widths) * widths, widths)


@pytest.mark.parametrize(("name", "depth"), [("Pb", 1e-3), ("water", 1e-4)])
def test_the_law_of_the_angle_is_that_of_single_scatters(name, depth):
    kinds = references.scatters(named(name), depth * named(name).radiation_length, 1.0)
    sample = references.summed_scatters(np.random.default_rng(1), kinds, 100_000)
    assert_quantiles(sample, references.angle_quantiles(kinds, LEVELS), 0.002)


@pytest.mark.parametrize("depth", [1e-3, 1e-2, 0.1, 1])
@pytest.mark.parametrize("name", ["Be", "Si", "Pb", "water", "PbWO4"])
def test_angles_behind_a_layer(backend, name, depth):
    length = depth * named(name).radiation_length
    expected = references.angle_quantiles(slices(name, length, 3.0)[0], LEVELS)
    assert_quantiles(behind(backend, 100_000, name, length, 3.0)[:, 4:6], expected)


@pytest.mark.parametrize(("name", "depth"), [("Pb", 1e-3), ("Si", 0.03), ("Be", 1)])
@pytest.mark.parametrize("cut", ["fifty-layers", "volume", "fifty-legs"])
def test_angles_do_not_depend_on_the_cut(backend, cut, name, depth):
    length = depth * named(name).radiation_length
    kinds, middles = slices(name, length, 3.0)
    free = behind(backend, 100_000 if cut == "volume" else 20_000, name, length, 3.0, cut=cut)
    shift, angle = free[:, 1:3], free[:, 4:6]
    assert_quantiles(angle, references.angle_quantiles(kinds, LEVELS))
    # The shift where the track ends, and where it points back to. The one at the middle is least, by the correlation.
    start = 0.01 * length * (cut == "fifty-layers")  # a layer stands at the end of its slice
    for back in (0, length / 2, length):
        expected = references.angle_quantiles(kinds.weighted(length - back - middles), LEVELS)
        assert_quantiles(shift - (back - start) * angle, expected)


@pytest.mark.parametrize(("p", "mass", "charge"), [(0.3, PROTON, 1), (2.0, 3.7274, 2), (0.2, PION, 1)])
@pytest.mark.parametrize("cut", ["layer", "volume"])
def test_angles_of_slow_particles(backend, cut, p, mass, charge):
    expected = references.angle_quantiles(slices("Fe", 0.5, p, mass, charge)[0], LEVELS)
    assert_quantiles(behind(backend, 100_000, "Fe", 0.5, p, mass, charge, cut)[:, 4:6], expected)


@pytest.mark.parametrize(("name", "depth", "width"), [("Si", 0.03, 2.08e-3), ("carbon", 0.0013, 0.365e-3)])
def test_the_width_of_the_core(backend, name, depth, width):
    angles = behind(backend, 100_000, name, depth * named(name).radiation_length, 1.0)[:, 4:6].ravel()
    assert_allclose(central_width(angles), width, rtol=0.02 + 3 / np.sqrt(angles.size))


@pytest.mark.parametrize("cut", ["layer", "fifty-layers", "volume"])
def test_thin_losses_are_landaus(backend, cut):
    law = references.collisions(named("Si"), 0.3, 5.0, PION)
    sample = losses(backend, 20_000 if cut == "fifty-layers" else 200_000, "Si", 0.3, 5.0, PION, cut=cut)
    variable = (sample - mean_loss("Si", 0.3, 5.0, PION)) / law.xi - law.beta2 - np.log(law.kappa) - 1 + np.euler_gamma
    edges = np.array([-2, -1, 0, 1, 2, 5, 10, 30, 100])
    assert_shares(variable, edges, stats.landau.sf(edges, np.log(np.pi / 2), np.pi / 2), 0.05)


@pytest.mark.parametrize(("beta_gamma", "kappa"), [(0.5, 0.003), (3, 0.03), (0.5, 0.3), (3, 1), (0.5, 3), (3, 30)])
@pytest.mark.parametrize("cut", ["layer", "volume"])
def test_losses_are_vavilovs(backend, cut, beta_gamma, kappa):
    mass = 1e4  # so heavy that it keeps its speed, as Vavilov assumes
    p = beta_gamma * mass
    length = kappa / references.collisions(named("Si"), 1, p, mass).kappa
    law = references.collisions(named("Si"), length, p, mass)
    excess = losses(backend, 100_000, "Si", length, p, mass, cut=cut) - mean_loss("Si", length, p, mass)
    grid = law.xi * min(1, kappa**-0.5) * np.sinh(np.linspace(-3, np.arcsinh(1 / kappa + 6), 60))
    edges = np.interp([0.02, 0.16, 0.5, 0.84, 0.98, 0.998], references.vavilov_cdf(grid, law), grid)
    assert_shares(excess, edges, 1 - references.vavilov_cdf(edges, law), 0.05)


def test_losses_end_at_the_largest_transfer(backend):
    law = references.collisions(named("Si"), 10, 0.5, PION)
    excess = losses(backend, 500_000, "Si", 10, 0.5, PION) - mean_loss("Si", 10, 0.5, PION)
    edges = law.largest * np.array([0.25, 0.5, 0.75, 1, 1.25, 2])
    assert_shares(excess, edges, 1 - references.vavilov_cdf(edges, law), 0.05)


@pytest.mark.parametrize("cut", ["layer", "volume"])
def test_thick_losses_are_gaussian_and_widen_as_the_track_slows(backend, cut):
    """A proton loses half of its kinetic energy, at a kappa of about 20."""
    options = {"field": "none", "material": "Si", "straggling": True, "backend": "numpy"}
    row = gp.propagate(beam(1, 0.5, PROTON), gp.PathLength(40), **options)
    qop = behind(backend, 100_000, "Si", 40, 0.5, PROTON, cut=cut, **STRAIGHT)[:, 6]
    pulls = (qop - row.parameters[0, 4]) / np.sqrt(row.noise[0, 4, 4])
    assert_allclose(pulls.std(), 1, atol=0.02 + 3 / np.sqrt(len(qop)))
    assert stats.kstest(pulls, "norm").statistic < 0.03 + 2 / np.sqrt(len(qop))


@pytest.mark.parametrize(
    ("cut", "depth"), [("layer", 0.003), ("layer", 0.1), ("layer", 1), ("fifty-layers", 1), ("volume", 0.1)]
)
def test_an_electrons_losses_are_bethe_and_heitlers(backend, cut, depth):
    p, length = 1e3, depth * named("Pb").radiation_length  # so fast that ionisation does not count
    lost = losses(backend, 20_000 if cut == "fifty-layers" else 200_000, "Pb", length, p, ELECTRON, cut=cut)
    edges = np.array([0.003, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99])
    assert_shares(lost / p, edges, stats.gamma.sf(-np.log1p(-edges), depth / np.log(2)), 0.01)
    assert_mean(lost, mean_loss("Pb", length, p, ELECTRON))


@pytest.mark.parametrize(("name", "length", "p"), [("Fe", 1000, 1e3), ("water", 3000, 200), ("PbWO4", 300, 1e4)])
@pytest.mark.parametrize("cut", ["layer", "volume"])
def test_a_muons_hard_losses(backend, cut, name, length, p):
    lost, mean = losses(backend, 300_000, name, length, p, cut=cut), mean_loss(name, length, p)
    edges = np.array([0.01, 0.03, 0.1, 0.3, 0.6])
    assert_shares(lost / p, edges, references.muon_loss_tail(named(name), length, p, mean, edges), 0.05)
    assert_mean(lost, mean)


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < 0.01 * expected + 3 * sample.std() / np.sqrt(len(sample))


@pytest.mark.parametrize(
    ("name", "length", "p", "mass", "charge"),
    [
        ("Si", 0.3, 0.3, MUON, 1),
        ("Ar_gas", 10, 0.3, PROTON, 1),
        ("Si", 10, 1.0, PION, 1),
        ("water", 100, 0.55, PROTON, 1),
        ("Al", 5, 2.0, 3.7274, 2),
        ("Fe", 1000, 5.0, MUON, 1),
        ("Pb", 2000, 100.0, MUON, 1),
    ],
)
@pytest.mark.parametrize("cut", ["layer", "volume"])
def test_the_mean_loss_is_propagates(backend, cut, name, length, p, mass, charge):
    assert_mean(losses(backend, 100_000, name, length, p, mass, charge, cut), mean_loss(name, length, p, mass, charge))


def ranges(backend, count, kinetic):
    tracks = beam(int(count * SHARE[backend]), np.sqrt(kinetic * (kinetic + 2 * MUON)), MUON)
    detector = gp.Detector([gp.Plane((1e7, 0, 0), Y, Z), UNMET])
    ends = gp.simulate(tracks, detector, field="none", material="rock", seed=1, path_limit=1e7, backend=backend).ends
    assert (ends.status == gp.Status.stopped).all()
    return ends.path_length


@pytest.mark.parametrize("kinetic", [1, 10, 100, 1000])
def test_the_range_of_muons_in_rock(backend, shared, kinetic):
    if backend == "numpy" and kinetic > 1:
        pytest.skip("too many steps for NumPy")
    table = np.loadtxt(shared / "data/materials/muon_loss/standard_rock.txt", skiprows=10)
    table, rock = table[table[:, 0] <= 1e3 * kinetic], named("rock")
    expected = references.mean_range(rock, table[:, 0] / 1e3, table[:, 7] * rock.density / 1e4)[-1]
    if kinetic <= 10:  # hard losses are rare, so it is the table's own range
        assert_allclose(expected, 10 * table[-1, 8] / rock.density, rtol=0.01)
    assert_mean(ranges(backend, 4000, kinetic), expected)

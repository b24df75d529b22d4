"""The settings of the public calls, each declared once.

A line here gives a typed keyword, its line in the docstring, a flag, a config key, an attribute of ``Settings`` and an
entry of ``result.settings``. A call takes the settings of its own class and of that class's bases.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, TypedDict

from gpuprop.fields.sum import OUTSIDE
from gpuprop.materials.material import Material
from gpuprop.materials.particles import Particle
from gpuprop.settings import (
    CHI2,
    DERIVATIVE_NAMES,
    FLAG,
    FRACTION,
    LENGTH,
    MARGIN,
    MOMENTUM,
    SEED,
    SIGMAS,
    TURNS,
    Setting,
    Values,
    as_flag,
    one_of,
    settings_of,
    whole_number,
)
from gpuprop.surfaces.angles import ANGLES

if TYPE_CHECKING:
    from distributed import Client

    from gpuprop.surfaces import Surface

NAME = Values(str, "NAME")
FLAG_OR_NONE = Values(bool, "", lambda name, value: as_flag(name, value or False))


class PhysicsKeywords(TypedDict, total=False):
    material: Annotated[
        str | Material | None,
        Setting(None, NAME, "the material between surfaces, unless a target names its own volume", stored=False),
    ]
    materials: Annotated[
        Mapping[str, Material] | None, Setting(None, Values(), "the user's own materials, by name", stored=False)
    ]
    particle: Annotated[
        str | int | Particle | None,
        Setting(None, NAME, "a name or a PDG id (default: the tracks' own, else muon)", stored=False),
    ]
    mass: Annotated[
        float | None, Setting(None, Values(float, "GEV"), "the mass in GeV, in place of a particle", stored=False)
    ]
    charge: Annotated[
        float | None,
        Setting(None, Values(float, "E"), "the magnitude of the charge in e, with a mass (default: 1)", stored=False),
    ]
    scattering: Annotated[
        str | None,
        Setting(
            "none",
            one_of("none", "highland", "highland-total"),
            "add multiple scattering, which only a simulation draws; highland-total takes the logarithm of all the "
            "material so far, so that many thin layers scatter as one thick one does",
        ),
    ]
    straggling: Annotated[
        bool | None, Setting(None, FLAG, "add the spread of the energy loss (default: on with scattering)")
    ]
    layer_loss: Annotated[str, Setting("mean", one_of("mean", "most_probable"), "the energy that a thin layer takes")]
    radiation: Annotated[
        bool | None,
        Setting(None, FLAG, "add a muon's radiative losses; None leaves them off, with a warning where they matter"),
    ]
    corrections: Annotated[
        bool, Setting(False, FLAG, "correct the energy loss of slow particles and of soft electrons")
    ]
    time: Annotated[
        bool, Setting(False, FLAG, "give tracks of five parameters a sixth, the time, which starts at 0", stored=False)
    ]


class NumericsKeywords(TypedDict, total=False):
    stepper: Annotated[str, Setting("cells", one_of("cells", "paper", "helix"), "the method of integration")]
    tolerance: Annotated[
        float, Setting(1e-4, LENGTH, "the error in mm that one step may make; a tenth of the default among volumes")
    ]
    precision: Annotated[
        str, Setting("float64", one_of("float64", "float32"), "the precision of the stepping; results stay float64")
    ]
    path_limit: Annotated[
        float | None,
        Setting(
            None,
            LENGTH,
            "the longest path in mm of a leg, or of a whole navigated track "
            "(default: 30000, or more for a longer path-length target or a larger detector)",
        ),
    ]
    max_steps: Annotated[
        int | None, Setting(None, whole_number(1), "the step limit of a leg (default: 20000, more at tight tolerance)")
    ]
    outside: Annotated[
        str | None,
        Setting(None, one_of(*OUTSIDE), "what a track does beyond the map (default: stop; for a sum of fields, zero)"),
    ]
    angles: Annotated[
        str | None,
        Setting(None, one_of(*ANGLES), "give the result phi and theta, or tx and ty (default: as in the input)"),
    ]
    jacobian: Annotated[bool, Setting(True, FLAG, "give the result the Jacobian of the local parameters")]
    transport_jacobian: Annotated[bool, Setting(False, FLAG, "give the result the free 7x7 Jacobian")]
    derivatives: Annotated[
        str | Sequence[str] | None,
        Setting(None, DERIVATIVE_NAMES, "give the result the derivatives by some of field, energy_loss and alignment"),
    ]


class MachineKeywords(TypedDict, total=False):
    backend: Annotated[
        str,
        Setting("auto", one_of("auto", "cuda", "cpu", "numpy"), "auto takes the first that works", stored=False),
    ]
    threads: Annotated[
        int | None, Setting(None, whole_number(1), "the cpu backend's threads (default: all cores)", stored=False)
    ]
    device: Annotated[int | None, Setting(None, whole_number(0), "the number of the GPU to use", stored=False)]


class SearchKeywords(TypedDict, total=False):
    rows: Annotated[
        str, Setting("sensitive", one_of("sensitive", "all"), "all gives rows to passive surfaces with material too")
    ]
    max_crossings: Annotated[
        int | None, Setting(None, whole_number(1), "end a track as ok after this many rows (default: no limit)")
    ]
    max_turns: Annotated[
        float, Setting(0.5, TURNS, "end a track once the integral of |q/p| |B| ds amounts to this many full turns")
    ]
    interactions: Annotated[bool, Setting(True, FLAG, "let the material act on the tracks; x/X0 is counted anyway")]
    margin: Annotated[
        float, Setting(0.0, MARGIN, "also give a row to a track that misses a sensitive surface by this many mm")
    ]
    margin_sigmas: Annotated[
        float, Setting(0.0, SIGMAS, "likewise, for a miss by this many of the track's own errors across the edge")
    ]


class PropagateKeywords(PhysicsKeywords, NumericsKeywords, MachineKeywords, total=False):
    direction: Annotated[
        str,
        Setting(
            "auto",
            one_of("auto", "forward", "backward"),
            "which way tracks go; auto chooses one way and never tries the other, and in navigation means forward",
        ),
    ]
    start_layer: Annotated[
        bool, Setting(False, FLAG, "cross the layer that a track starts on; going backward, that undoes it")
    ]


class NavigateKeywords(SearchKeywords, PropagateKeywords):
    pass


class ResolutionKeywords(NavigateKeywords, total=False):
    momentum: Annotated[
        float | None, Setting(None, MOMENTUM, "fix |p| in GeV where the track starts, as a fit with no field needs")
    ]


class FitKeywords(ResolutionKeywords, total=False):
    outliers: Annotated[
        float | None, Setting(None, CHI2, "drop the hits whose unbiased chi2 is above this, worst first")
    ]


class AlignKeywords(FitKeywords, total=False):
    free: Annotated[
        str | Sequence[str] | Mapping[int | str, str | Sequence[str]],
        Setting(
            "u,v,rw",
            Values(str, "NAMES"),
            "some of the shifts u, v, w, the turns ru, rv, rw, and field; some surfaces may have their own, as in "
            "'u,v,rw 12=u 20-29=u,rw'",
            stored=False,
        ),
    ]
    fixed: Annotated[
        str | Sequence[int] | None,
        Setting(None, Values(str, "IDS"), "the surfaces that do not move, as in 0,5,20-29", stored=False),
    ]
    sign: Annotated[
        int | Sequence[int] | None,
        Setting(
            None, Values(int, "1|-1"), "the sign of the charge, with momentum (default: each fit chooses)", stored=False
        ),
    ]
    min_hits: Annotated[int, Setting(10, whole_number(1), "a surface with fewer hits stays where it is")]


class SimulateKeywords(NavigateKeywords, total=False):
    seed: Annotated[int, Setting(0, SEED, "the same seed gives each track, by its id or index, the same fate")]
    tails: Annotated[
        bool, Setting(True, FLAG, "draw from the real distributions; without, every effect is the Gaussian of a fit")
    ]
    efficiency: Annotated[float, Setting(1.0, FRACTION, "the chance that a crossing gives a hit")]


class TableKeywords(TypedDict, total=False):
    columns: Annotated[
        Mapping[str, str] | None,
        Setting(None, Values(dict, "QUANTITY=COLUMN"), "columns with unusual names, as in qop=curvature"),
    ]
    units: Annotated[
        Mapping[str, str] | None,
        Setting(None, Values(dict, "QUANTITY=UNIT"), "the units of columns, as in qop=1/MeV or length=cm"),
    ]
    tree: Annotated[str | None, Setting(None, NAME, "the tracks' tree in a ROOT file")]
    collection: Annotated[str | None, Setting(None, NAME, "which tracks, where a file has several kinds")]
    encoding: Annotated[str | None, Setting(None, NAME, "a text file's code page, as in cp1251")]
    bz: Annotated[float | None, Setting(None, Values(float, "TESLA"), "the field that turns EDM4hep's omega into q/p")]


class JobKeywords(TypedDict, total=False):
    datasets: Annotated[
        str | Sequence[str] | None,
        Setting(None, Values(list, "NAMES"), "write only these and each row's status, as in parameters,covariance"),
    ]
    cluster: Annotated["str | Client | None", Setting(None, Values(str, "local:N|ADDRESS"), "run on Dask workers")]
    chunk_size: Annotated[int | None, Setting(None, whole_number(1), "the size of a chunk, which changes no result")]
    overwrite: Annotated[bool, Setting(False, FLAG_OR_NONE, "replace an existing output")]
    resume: Annotated[bool, Setting(False, FLAG_OR_NONE, "continue an interrupted run")]
    progress: Annotated[bool, Setting(False, Values(), "show a bar, if there is a terminal")]


class FileKeywords(TableKeywords, JobKeywords, total=False):
    from_: Annotated[
        "Surface | str | None", Setting(None, Values(), "the surface of the parameters, in place of the file's")
    ]


class PropagateFileKeywords(FileKeywords, PropagateKeywords):
    pass


class NavigateFileKeywords(FileKeywords, NavigateKeywords):
    pass


class FitFileKeywords(FileKeywords, FitKeywords, total=False):
    missing: Annotated[
        float | Sequence[float] | None,
        Setting(None, Values(float, "NUMBER"), "the number that stands for no value in a table of hits, as -999 may"),
    ]


class AlignFileKeywords(FitFileKeywords, AlignKeywords):
    pass


class SimulateFileKeywords(FileKeywords, SimulateKeywords):
    pass


HIT_TABLES = ("columns", "units", "tree", "collection", "encoding", "missing")  # the keywords of read_hits
FILES = settings_of(FileKeywords)
PROPAGATE = settings_of(PropagateKeywords)
NAVIGATE = settings_of(NavigateKeywords, direction="forward")
_NOT_FOR_FITS = (*set(SearchKeywords.__annotations__) - {"max_turns", "interactions"}, "direction", "start_layer")
_MATRICES = ("jacobian", "transport_jacobian", "derivatives")
_NOT_FOR_FITS += _MATRICES
FIT = settings_of(FitKeywords, _NOT_FOR_FITS, scattering="highland", radiation=True)
FIT_FILE = settings_of(FitFileKeywords, (*_NOT_FOR_FITS, "datasets"), **FIT.defaults)
ALIGN = settings_of(AlignKeywords, (*_NOT_FOR_FITS, "angles"), scattering="highland", radiation=True)
_NOT_FOR_ALIGNING = (*_NOT_FOR_FITS, "angles", "datasets", "cluster", "resume", "bz", "from_")
ALIGN_FILE = settings_of(AlignFileKeywords, _NOT_FOR_ALIGNING, **ALIGN.defaults)
RESOLUTION = settings_of(ResolutionKeywords, (*_NOT_FOR_FITS, "time"), scattering="highland", radiation=True)
_NOT_SIMULATED = ("direction", "margin", "margin_sigmas", *_MATRICES, "stepper", "precision")
_SIMULATION_FIXES = {name: NAVIGATE.defaults[name] for name in _NOT_SIMULATED} | {"jacobian": False}
_SIMULATION_DEFAULTS = {"scattering": "highland", "radiation": True}
SIMULATE = settings_of(SimulateKeywords, _NOT_SIMULATED, **_SIMULATION_DEFAULTS).with_fixed(**_SIMULATION_FIXES)
SIMULATE_FILE = settings_of(SimulateFileKeywords, (*_NOT_SIMULATED, "datasets"), **_SIMULATION_DEFAULTS)

"""ACTS's own navigation through its generic detector, with covariance, scattering and energy loss, on one thread."""

import gzip
import time
from pathlib import Path
from typing import Any

import acts
import acts.examples
import acts.json
import numpy as np

from benchmarks.acts_peer import TESLA

EVENT_SIZE = 1000
SILENT = acts.logging.FATAL
MUON_MASS = 0.1056583755
SIGMAS = (0.01, 0.01, 1e-4, 1e-4, 1e-4, 1.0)
SMEARED = ("Loc0", "Loc0PtA", "Loc1", "Loc1PtA", "Time", "Phi", "Theta", "PtRel")


class Stamp(acts.examples.IAlgorithm):
    """Notes the process's CPU time whenever an event comes by."""

    def __init__(self, stamps: list[float]) -> None:
        super().__init__("stamp", SILENT)
        self._stamps = stamps

    def execute(self, context: Any) -> Any:
        self._stamps.append(time.process_time())
        return acts.examples.ProcessCode.SUCCESS


def write_event(path: Path, position: np.ndarray, momentum: np.ndarray, charge: np.ndarray) -> None:
    columns = {
        "particle_id_pv": np.arange(len(charge)) + 1,
        "particle_id_sv": 0,
        "particle_id_part": 1,
        "particle_id_gen": 0,
        "particle_id_subpart": 0,
        "particle_type": -13 * charge,
        "process": 0,
        **dict(zip(("vx", "vy", "vz"), position.T, strict=True)),
        "vt": 0,
        **dict(zip(("px", "py", "pz"), momentum.T, strict=True)),
        "m": MUON_MASS,
        "q": charge,
    }
    table = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt(path, table, fmt="%.12g", delimiter=",", header=",".join(columns), comments="")


class GenericDetector:
    """Only one algorithm is timed. The propagation keeps no Jacobians. `folder` takes the files that ACTS reads."""

    def __init__(self, material_map: Path, muons: tuple[np.ndarray, ...], tesla: float, folder: Path) -> None:
        self._folder, self._events = str(folder), len(muons[0]) // EVENT_SIZE
        for event in range(self._events):
            rows = slice(event * EVENT_SIZE, (event + 1) * EVENT_SIZE)
            write_event(folder / f"event{event:09}-muons.csv", *(column[rows] for column in muons))
        unpacked = folder / "material-map.json"
        unpacked.write_bytes(gzip.decompress(material_map.read_bytes()))
        material = acts.json.JsonMaterialDecorator(acts.json.MaterialMapJsonConverter.Config(), str(unpacked), SILENT)
        self._detector = acts.examples.GenericDetector(materialDecorator=material, logLevel=SILENT)
        self._field = acts.ConstantBField(acts.Vector3(0, 0, tesla * TESLA))

    def seconds_a_track(self) -> float:
        return self._seconds_in(self._propagation(), self._making_tracks())

    def seconds_to_simulate_a_track(self) -> float:
        return self._seconds_in(self._fatras(), [])

    def _fatras(self) -> Any:
        """Without the smearing of hits. Its photons do not convert."""
        effects = dict.fromkeys(("emScattering", "emEnergyLossIonisation", "emEnergyLossRadiation"), True)
        return acts.examples.FatrasSimulation(
            inputParticles="muons",
            outputParticles="simulated",
            outputSimHits="hits",
            trackingGeometry=self._detector.trackingGeometry(),
            magneticField=self._field,
            randomNumbers=acts.examples.RandomNumbers(seed=0),
            generateHitsOnSensitive=True,
            emPhotonConversion=False,
            pMin=0.05,
            level=SILENT,
            **effects,
        )

    def _seconds_in(self, timed: Any, earlier: list[Any]) -> float:
        """For a track of the median event."""
        stamps: list[float] = []
        sequencer = acts.examples.Sequencer(
            events=self._events, numThreads=1, trackFpes=False, outputDir=self._folder, logLevel=SILENT
        )
        sequencer.addReader(
            acts.examples.CsvParticleReader(
                inputDir=self._folder, inputStem="muons", outputParticles="muons", level=SILENT
            )
        )
        for algorithm in [*earlier, Stamp(stamps), timed, Stamp(stamps)]:
            sequencer.addAlgorithm(algorithm)
        sequencer.run()
        return float(np.median(np.diff(stamps)[::2])) / EVENT_SIZE

    def _making_tracks(self) -> list[Any]:
        """The smearing moves nothing. It is ACTS's way to give a track a covariance."""
        return [
            acts.examples.ParticleTrackParamExtractor(
                inputParticles="muons", outputTrackParameters="states", level=SILENT
            ),
            acts.examples.TrackParameterSmearing(
                inputTrackParameters="states",
                outputTrackParameters="starts",
                initialSigmas=list(SIGMAS),
                initialSigmaQoverPt=0,
                initialSigmaPtRel=0,
                initialVarInflation=[1.0] * len(SIGMAS),
                randomNumbers=acts.examples.RandomNumbers(seed=0),
                level=SILENT,
                **{f"sigma{name}": 0 for name in SMEARED},
            ),
        ]

    def _propagation(self) -> Any:
        navigator = acts.Navigator(trackingGeometry=self._detector.trackingGeometry(), level=SILENT)
        return acts.examples.PropagationAlgorithm(
            propagatorImpl=acts.examples.ConcretePropagator(acts.Propagator(acts.SympyStepper(self._field), navigator)),
            inputTrackParameters="starts",
            outputSummaryCollection="summaries",
            outputMaterialCollection="material",
            covarianceTransport=True,
            multipleScattering=True,
            energyLoss=True,
            recordMaterialInteractions=False,
            sterileLogger=True,
            level=SILENT,
        )

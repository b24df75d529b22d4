"""ACTS's Kalman fitter in its generic detector, on one thread, for hits that Fatras has made."""

import json
from pathlib import Path
from typing import Any

import acts
import acts.examples
import acts.examples.json

from benchmarks.acts_navigation import SILENT, SMEARED, GenericDetector

PIXELS, SHORT_STRIPS, LONG_STRIPS = (0.015, 0.015), (0.025, 0.35), (0.035,)  # mm
WIDTHS = dict.fromkeys([7, 8, 9], PIXELS) | dict.fromkeys([12, 13, 14], SHORT_STRIPS)
WIDTHS |= dict.fromkeys([16, 17, 18], LONG_STRIPS)
PRIOR = (5.0, 10.0, 0.05, 0.05, 0.0, 300.0)  # and all of the momentum
LEAST_HITS = 7  # a muon with fewer is not fitted, but counts as if it were


def write_digitisation(path: Path) -> None:
    def entry(volume: int) -> dict[str, Any]:
        axes = [{"index": axis, "type": "Gauss", "mean": 0, "stddev": x} for axis, x in enumerate(WIDTHS[volume])]
        return {"volume": volume, "value": {"smearing": axes}}

    head = {"value-identifier": "digitization-configuration", "format-version": 0}
    path.write_text(json.dumps({"acts-geometry-hierarchy-map": head, "entries": list(map(entry, WIDTHS))}))


class KalmanFitter(GenericDetector):
    """It starts from the true parameters, smooths, and ends at the perigee. Only the fit is timed."""

    def seconds_to_fit_a_track(self) -> float:
        return self._seconds_in(self._fitting(), [self._fatras(), self._measuring(), *self._true_tracks()])

    def _measuring(self) -> Any:
        path = Path(self._folder) / "digitisation.json"
        write_digitisation(path)
        return acts.examples.DigitizationAlgorithm(
            inputSimHits="hits",
            outputMeasurements="measurements",
            outputMeasurementSimHitsMap="hit_of",
            outputParticleMeasurementsMap="measurements_of",
            digitizationConfigs=acts.examples.json.readDigiConfigFromJson(str(path)),
            surfaceByIdentifier=self._detector.trackingGeometry().geoIdSurfaceMap(),
            doMerge=False,
            randomNumbers=acts.examples.RandomNumbers(seed=0),
            level=SILENT,
        )

    def _true_tracks(self) -> list[Any]:
        """Each muon's list of hits, and its seed."""
        shared = {"inputMeasurements": "measurements", "inputParticleMeasurementsMap": "measurements_of"}
        selection = acts.examples.ParticleSelector(
            inputParticles="simulated",
            outputParticles="fitted_muons",
            measurementsMin=LEAST_HITS,
            removeSecondaries=True,
            level=SILENT,
            **shared,
        )
        lists = acts.examples.TruthTrackFinder(
            inputParticles="fitted_muons",
            inputSimHits="hits",
            inputMeasurementSimHitsMap="hit_of",
            outputProtoTracks="lists",
            level=SILENT,
            **shared,
        )
        states = acts.examples.ParticleTrackParamExtractor(
            inputParticles="fitted_muons", outputTrackParameters="states", level=SILENT
        )
        seeds = acts.examples.TrackParameterSmearing(
            inputTrackParameters="states",
            outputTrackParameters="seeds",
            particleHypothesis=acts.ParticleHypothesis.muon,
            initialSigmas=list(PRIOR),
            initialSigmaQoverPt=0.1,
            initialSigmaPtRel=1.0,
            initialVarInflation=[1.0] * len(PRIOR),
            randomNumbers=acts.examples.RandomNumbers(seed=0),
            level=SILENT,
            **{f"sigma{name}": 0 for name in SMEARED},
        )
        return [selection, lists, states, seeds]

    def _fitting(self) -> Any:
        kalman = acts.examples.makeKalmanFitterFunction(
            trackingGeometry=self._detector.trackingGeometry(),
            magneticField=self._field,
            multipleScattering=True,
            energyLoss=True,
            reverseFilteringMomThreshold=0.0,  # so the plain smoother serves every track
            reverseFilteringCovarianceScaling=100.0,
            freeToBoundCorrection=acts.examples.FreeToBoundCorrection(False),
            chi2Cut=float("inf"),
            useJosephFormulation=False,
            level=SILENT,
        )
        return acts.examples.TrackFittingAlgorithm(
            inputMeasurements="measurements",
            inputProtoTracks="lists",
            inputInitialTrackParameters="seeds",
            outputTracks="tracks",
            fit=kalman,
            calibrator=acts.examples.makePassThroughCalibrator(),
            referenceSurface=acts.Surface.createPerigee(acts.Vector3(0, 0, 0)),
            pickTrack=-1,
            level=SILENT,
        )

"""A reader of Millepede-II's records, written from their layout alone, solves them to the same corrections."""

import io

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.alignment.aligner import make_aligner
from tests.alignment import setups


def records(data):
    """Each track's pairs of a float and an integer."""
    stream = io.BytesIO(data)
    while head := stream.read(4):
        words = int.from_bytes(head, "little", signed=True)
        count, kind = abs(words) // 2, np.dtype("<f8" if words < 0 else "<f4")
        assert words % 2 == 0
        floats = np.frombuffer(stream.read(count * kind.itemsize), kind).tolist()
        integers = np.frombuffer(stream.read(count * 4), "<i4").tolist()
        assert len(integers) == count and floats[0] == integers[0] == 0 and min(integers) == 0
        yield list(zip(floats, integers, strict=True))[1:]


def measurements(pairs):
    """Each one's residual, its derivatives by the track's parameters, its sigma, and its derivatives by label."""
    groups = []
    for value, index in pairs:
        if index == 0:
            groups.append((value, {}))
        else:
            assert index not in groups[-1][1]
            groups[-1][1][index] = value
    return [(*first, *second) for first, second in zip(groups[::2], groups[1::2], strict=True)]


def solve(data, labels):
    """The least squares of all tracks: the shared parameters, their errors, and chi2 with its degrees of freedom."""
    column, reduced, own_count = {label: i for i, label in enumerate(labels)}, [], 0
    for track in map(measurements, records(data)):
        own = np.zeros((len(track), max(max(by_own, default=0) for _, by_own, _, _ in track)))
        shared = np.zeros((len(track), len(labels) + 1))
        for row, (residual, by_own, sigma, by_label) in enumerate(track):
            assert sigma > 0
            own[row, [index - 1 for index in by_own]] = np.divide(list(by_own.values()), sigma)
            shared[row, [*map(column.get, by_label), -1]] = np.divide([*by_label.values(), residual], sigma)
        # Pede rejects a track whose own parameters are not all determined.
        assert np.linalg.matrix_rank(own / np.linalg.norm(own, axis=0)) == own.shape[1]
        basis, _ = np.linalg.qr(own)
        reduced.append(shared - basis @ (basis.T @ shared))
        own_count += own.shape[1]
    design, residuals = np.hsplit(np.vstack(reduced), [len(labels)])
    covariance = np.linalg.inv(design.T @ design)
    solution = covariance @ design.T @ residuals[:, 0]
    chi2 = ((residuals[:, 0] - design @ solution) ** 2).sum()
    return solution, np.sqrt(covariance.diagonal()), chi2, len(design) - own_count - len(labels)


def telescope(rng):
    return setups.telescope(rng, 100), "none", {"momentum": setups.MOMENTUM, "free": "u,v,rw", "fixed": [0, 5]}


def barrel(rng):
    """The momenta are fitted, so q/p and its straggling are among each track's parameters."""
    return setups.small_barrel(rng, 100, 1.0), "2T", {"free": "v", "fixed": [0, 4]}


def wrong_field(rng):
    trial = setups.small_barrel(rng, 100, 1.005)
    return trial, "2T", {"momentum": setups.momenta(trial), "free": "v,field", "fixed": [0, 4]}


@pytest.mark.parametrize("setup", [telescope, barrel, wrong_field])
def test_the_records_give_the_same_corrections(setup):
    trial, field, options = setup(np.random.default_rng(26))
    aligner = make_aligner(trial.detector, field, options | {"backend": "numpy"})
    hits = gp.read_hits(trial.hits)
    aligned = aligner(lambda: [hits])
    data, labels = b"".join(aligner.mille_records(lambda: [hits])), aligner.labels()
    assert len(list(records(data))) == len(trial.tracks)
    assert len(set(labels["label"])) == len(labels["label"]) == (aligned.errors > 0).sum() + (setup is wrong_field)

    expected = []
    for geometry_id, parameter in zip(labels["geometry_id"], labels["parameter"], strict=True):
        if parameter == "field":
            expected.append((aligned.field_scale - 1, aligned.field_scale_error))
        else:
            place = list(aligned.geometry_id).index(geometry_id), setups.PARAMETERS.index(parameter)
            expected.append((aligned.corrections[place], aligned.errors[place]))
    corrections, errors = np.transpose(expected)
    solution, own_errors, chi2, ndf = solve(data, list(labels["label"]))
    assert (abs(solution - corrections) < 0.1 * errors).all()  # what an iteration may leave
    np.testing.assert_allclose(own_errors, errors, rtol=1e-3)
    assert abs(chi2 - ndf) < 4.5 * np.sqrt(2 * ndf)

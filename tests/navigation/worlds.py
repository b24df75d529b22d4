"""Random detectors that mix wires, layers, volume material and coincident surfaces, with tracks and a field."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

import gpuprop as gp
from tests.navigation.test_random_detectors import random_piece, unit

FIELD = np.array([0.5, -0.3, 1.9])


@dataclasses.dataclass
class World:
    pieces: list
    position: np.ndarray
    momentum: np.ndarray
    charge: np.ndarray
    field: np.ndarray = dataclasses.field(default_factory=FIELD.copy)

    @classmethod
    def random(cls, seed, count):
        rng = np.random.default_rng(seed)
        pieces = [random_piece(rng, kind) for kind in ["plane", "disc", "cylinder", "line", "line"] * 60]
        for piece in pieces:
            piece.thickness = rng.choice([0.015, 3.0]) if piece.kind == "line" else piece.thickness
        pieces += [dataclasses.replace(pieces[i], sensitive=rng.random() < 0.6) for i in rng.integers(0, 300, 90)]
        momentum = unit(rng.normal(size=(count, 3))) * np.exp(rng.uniform(np.log(0.1), np.log(3), (count, 1)))
        return cls(pieces, rng.uniform(-250, 250, (count, 3)), momentum, rng.choice([-1, 1], count))

    def moved(self, seed, shift):
        turn = Rotation.random(random_state=seed).as_matrix()
        pieces = [
            dataclasses.replace(each, center=turn @ each.center + shift, u=turn @ each.u, w=turn @ each.w)
            for each in self.pieces
        ]
        return World(pieces, self.position @ turn.T + shift, self.momentum @ turn.T, self.charge, turn @ self.field)

    @property
    def tracks(self):
        covariance = np.diag([1e-2, 1e-2, 1e-6, 1e-6, 1e-4])
        return gp.Tracks.from_momentum(self.position, self.momentum, self.charge, covariance=covariance)

    def detector(self, scale=1.0, more=()):
        """`scale` multiplies every thickness. `more` are further surfaces, which are passive."""
        surfaces = [dataclasses.replace(piece, thickness=scale * piece.thickness).surface() for piece in self.pieces]
        return gp.Detector([*surfaces, *more], sensitive=[each.sensitive for each in self.pieces] + [False] * len(more))

"""Vavilov's distribution by numerical inversion of its Laplace transform, along the imaginary axis."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import sici


def log_transform(t, kappa, beta2):
    """Of the loss less its mean in units of xi, for collisions (1 - beta2 kappa w) dw / w^2 up to w = 1 / kappa."""
    x = t / kappa
    si, ci = sici(x)
    cin = np.euler_gamma + np.log(x) - ci
    real = 1 - np.cos(x) - x * si + beta2 * cin
    imaginary = x * (cin - 1) + np.sin(x) - beta2 * (x - si)
    return kappa * (real + 1j * imaginary)


def peak(kappa, beta2):
    """The mean less the mode, and the sigma of the Gaussian with the peak's full width, both in units of xi."""
    scale = min(2.0, kappa**-0.5)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = np.linspace(0, 1, 201) ** 2 * 30 / scale
    half = np.diff(edges)[:, None] / 2
    t = (edges[:-1, None] + half * (1 + nodes)).ravel()
    terms = (half * weights).ravel() * np.exp(log_transform(t, kappa, beta2))

    def density(loss, order=0):
        return ((1j * t) ** order * terms * np.exp(1j * t * loss)).real.sum()

    guess = min(np.log(kappa) + beta2, 0)
    mode = brentq(density, guess - scale, guess + scale, args=(1,))
    ends = [brentq(lambda loss: density(loss) - density(mode) / 2, mode, mode + side * 3 * scale) for side in (-1, 1)]
    return -mode, (ends[1] - ends[0]) / np.sqrt(8 * np.log(2))

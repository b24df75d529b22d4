"""Physical constants and the method's fixed numbers, in mm, GeV, tesla and ns."""

import math

TESLA = 2.99792458e-4  # GeV / (e mm)
LIGHT_SPEED = 299.792458  # mm / ns
ELECTRON_MASS = 0.51099895e-3
MUON_MASS = 0.1056583755
BETHE_K = 0.307075e-4  # GeV / mm at a density of 1 g / cm^3
HIGHLAND = 0.0136
RADIATION_VARIANCE = math.log2(4 / 3)  # Bethe-Heitler variance of E / E0 per radiation length, when thin

SLOWEST = 0.1  # beta gamma at which a particle counts as stopped
ON_TARGET = 1e-9  # a track that starts this near its target has arrived
APART = 3.7e-7  # mm: crossings nearer to each other than this are coincident; not round, so no design has this gap
BEYOND_FACE = 1e-5  # mm: a track is in the volume that holds the point this far ahead of it
FLATTEST_FACE = 1e-5  # a face that is met at less than this angle counts as square to the track, for the derivatives
ON_SURFACE = 1e-4  # mm: a track that starts this near a surface starts on it, as in ACTS
FLOAT32_SPACING = 2.0**-23  # relative: files often hold positions no better than this
LEAST_SLOPE = 1e-9  # a track that meets a surface at less than this angle is parallel to it
MAX_TURN = 0.5  # radians per step
SAFETY = 0.87  # the share of the largest step that the error estimate allows
LEVER = 1000.0  # turns a relative error of q/p or of the Jacobian into a length, for the step control
NEIGHBOUR = 1.0  # mm: the paper's stepper also resolves the field this far to the side of the track
LEAST_QOP = 0.01  # 1/GeV: and it resolves it at least as finely as for a track of 100 GeV
ROUGH = 0.03  # where a map's second difference is this share of the field, steps end on every cell face
LARGEST_ANGLE = 1e6  # beyond it, an angle has lost the digits that matter
APEX = 1e-6  # mm: a point this near a cone's apex is at it

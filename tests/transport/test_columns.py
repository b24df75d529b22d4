"""A CPU carries five columns, or seven if the transport Jacobian is asked for. Both give the same result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import ORIGIN, Z, at_x, lopsided_map, spray


@pytest.mark.parametrize("field", ["2T", lopsided_map()], ids=["constant", "map"])
def test_the_transport_jacobian_changes_nothing_else(propagate, field):
    tracks, targets = spray(4, surface=gp.Line()), [gp.Cylinder(ORIGIN, Z, 90), at_x(200), gp.Line((300, 9, 0), Z)]
    five, seven = (propagate(tracks, targets, field=field, transport_jacobian=both) for both in (False, True))
    assert five.ok.all()
    assert_array_equal(five.parameters, seven.parameters)
    assert_allclose(five.jacobian, seven.jacobian, rtol=1e-11, atol=1e-13 * np.abs(seven.jacobian).max())

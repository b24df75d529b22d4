"""The arrays that the cpu backend writes its results to."""

import numpy as np
import pytest

from gpuprop.backends.cpu.results import HUGE_PAGE, empty_on_huge_pages


@pytest.mark.parametrize("rows", [0, 3, 6000, 11000])
def test_an_array_has_its_form_and_a_large_one_starts_on_a_huge_page(rows):
    array = empty_on_huge_pages((rows, 5, 5), np.float64)
    assert (array.shape, array.dtype) == ((rows, 5, 5), np.float64)
    assert array.flags.c_contiguous and array.flags.writeable
    assert array.ctypes.data % HUGE_PAGE == 0 if rows > 5000 else array.flags.owndata

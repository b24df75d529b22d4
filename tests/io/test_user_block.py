import h5py
import pytest

import gpuprop as gp


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_with_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file.attrs.update(format="gpuprop.tracks", format_version=1)
        file.update({"parameters": [[1.0, 2, 0.3, 1, 0.5]], "surface/kind": 1})
        file.update({"surface/center": [0, 0, 0], "surface/v": [0, 0, 1]})
    assert gp.read_tracks(tmp_path / "a.h5").parameters.tolist() == [[1, 2, 0.3, 1, 0.5]]

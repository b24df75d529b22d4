"""A stand-in for an NVIDIA GPU, on which real CuPy runs NVRTC's real output.

    python -m tests.mock_gpu pytest -k cuda
    python -m tests.mock_gpu gpuprop kernels --check

`driver` answers CuPy's runtime and driver calls, `assembler` decodes PTX, and `machine.cpp` interprets it.
It rests on CuPy's internals, so CuPy is pinned for it and it runs in a process of its own.
It fails on a dead handle or freed memory, and on opening a card that $MOCK_GPU_CHOSEN (default: 0) does not list.
It fails on a vote or shuffle that is not reached by a whole warp with a full mask.
CuPy keeps its default use of CUB. The routines that it ships prebuilt, such as `sum` and `max`, raise an error.
Cards that $MOCK_GPU_BUSY lists refuse to open. It says nothing about speed, races within a kernel,
or the real texture unit.
"""

installed = None  # the Device, once installed. Its name must not be that of a module here, which an import would set.

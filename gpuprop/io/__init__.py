"""Files in and out.

`tables` and `hdf5` read and write containers, whatever they hold. `tracks`, `fields` and `detectors` build on them,
with one module for each format.
"""

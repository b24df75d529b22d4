"""Checked reading of HDF5 files, and writing that several processes can share."""

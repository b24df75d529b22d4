"""The method of kernels/ in NumPy, written to be read beside the paper."""

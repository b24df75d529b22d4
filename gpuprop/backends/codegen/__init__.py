"""What the cpu and cuda backends share: the source of their kernels, its memory layout, and its cache."""

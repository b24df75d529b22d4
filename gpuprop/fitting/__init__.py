"""The track fit: seeds, a reference track, and the smoother, iterated."""

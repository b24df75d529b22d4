"""Arrays, vectors and constants, which every other package uses."""

"""Materials, particles, and what the one does to the other."""

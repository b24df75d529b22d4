"""Files that describe a detector, and the hits on it."""

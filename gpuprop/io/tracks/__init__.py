"""Files of tracks and results."""

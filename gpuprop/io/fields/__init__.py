"""Files of field maps."""

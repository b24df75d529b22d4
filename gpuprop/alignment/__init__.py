"""The alignment of a detector with tracks."""

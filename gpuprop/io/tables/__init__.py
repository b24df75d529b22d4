"""Named columns from files and from memory."""

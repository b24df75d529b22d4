"""The conventions of experiments and their frameworks, each recognised by the names of its columns."""

"""Runs from file to file: in chunks, resumable, and on one machine or many."""

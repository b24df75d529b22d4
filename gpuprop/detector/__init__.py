"""Detectors: bounded surfaces with their material, and the tables and the index that navigation searches."""

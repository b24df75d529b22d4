"""Solid volumes: their shapes, their hierarchy, and the tables that a backend searches."""

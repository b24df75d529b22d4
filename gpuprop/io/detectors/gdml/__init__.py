"""Reads Geant4's GDML, and its dialect LCDD, as a hierarchy of volumes."""

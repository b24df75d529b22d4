"""The simulation of tracks and of the hits that they leave."""

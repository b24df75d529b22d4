"""The calls that carry tracks, and their set-up."""

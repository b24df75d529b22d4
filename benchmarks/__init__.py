"""Speed and memory, as ratios taken in one run. Start it with scripts/bench."""

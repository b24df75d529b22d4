"""Materials and particles."""

"""Answers that use none of gpuprop's steppers or formulae, and seeded samples to try them on."""

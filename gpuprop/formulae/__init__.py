"""The paper's mathematics, as branch-free functions that run on NumPy arrays and are traced into C++."""

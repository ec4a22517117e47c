"""The estimators, with plain NumPy arrays in and out."""

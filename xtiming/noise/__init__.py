"""Noise models and dead time."""

"""Models, fits and their results."""

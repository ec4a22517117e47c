"""Look at an observation, and test the assumptions behind its errors."""

"""The pass over the data: segments, binning, transforms and sums."""

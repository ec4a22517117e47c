"""The labelled Datasets: matrices and spectra."""

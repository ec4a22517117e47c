"""Hand spectra to other programs."""

"""Observations in memory: events, light curves, bands and good times."""

"""Plots, figures and dashboards."""

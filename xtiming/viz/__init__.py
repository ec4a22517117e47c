"""Plots, figures and dashboards.

`panel.py` describes a panel without any plotting library. `figures/` draws such descriptions with
Matplotlib, `plots.py` with HoloViews, and `dashboards/` with Bokeh models that are updated live.
"""

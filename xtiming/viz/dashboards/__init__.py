"""Dashboards of ipywidgets and Bokeh."""

"""Interactive HoloViews plots."""

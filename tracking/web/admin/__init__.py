"""The administration pages. Most are a section, declared in `sections/` and served by `views.py`."""

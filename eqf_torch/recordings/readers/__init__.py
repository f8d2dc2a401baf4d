"""Files to recordings. ``formats.py`` picks the reader."""

"""Tools for studying a system, which the filter itself does not use."""

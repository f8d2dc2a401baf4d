"""Exported C on this machine and on an emulated Cortex-M4F. The tests use `host` and `board` too."""

"""Figures of docs/results.md."""

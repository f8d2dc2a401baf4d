"""Text tables with one sample on each line."""

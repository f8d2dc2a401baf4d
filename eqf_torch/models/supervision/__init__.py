"""The frontend of a composed system: it holds the input, starts the estimate, finds the heading and recovers."""

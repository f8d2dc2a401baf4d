"""What happens around the time loop: checking a call, laying out its rows, and reviewing its faults."""

"""What watches a run: the best filter, checkpoints and progress."""

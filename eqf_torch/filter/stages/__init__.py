"""The stages of the step, each for one sample of one sequence."""

"""Whether a filter's sensors are as it takes them to be, judged in the step."""

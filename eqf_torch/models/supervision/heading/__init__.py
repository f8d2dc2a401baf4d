"""Finding the heading, and what holds until it is known."""

"""A step as expressions: simplified, differentiated and planned, for any back end."""

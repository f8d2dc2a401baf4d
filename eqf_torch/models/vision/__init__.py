"""A camera as a sensor, and the system of the preset `vio`."""

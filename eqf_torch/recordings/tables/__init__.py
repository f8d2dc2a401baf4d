"""From a text file to columns of numbers: decoding, layout, cells, names and units."""

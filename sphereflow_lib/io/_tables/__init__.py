"""The parts of `read_centres`: a table's text, and the meaning of its columns."""

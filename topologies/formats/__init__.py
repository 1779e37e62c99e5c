"""One module for each file format. Its ``parse`` turns text into a ``GraphBuilder``."""

"""One module for each algorithm. The registry imports every module that it finds here."""

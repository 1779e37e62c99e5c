"""The integer programme behind ``exact``."""

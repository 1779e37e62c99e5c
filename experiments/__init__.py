"""The experiments of the five papers. docs/reproduction.md has the method and the results."""

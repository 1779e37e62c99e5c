"""A module for each paper: ``studies(quick)`` says what to measure, and ``report(results)``
draws the figures and returns the claims with their verdicts."""

"""Reduction tests, and the dynamic programme for what they leave.

All of it is for the cheapest forest of an undirected network without bounds.
"""

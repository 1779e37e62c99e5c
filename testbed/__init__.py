"""The Mininet lab, its traffic tools and the flow completion time experiments."""

"""Routes many demands together, so that the busiest link is as idle as it can be.

``problem.make_packing_problem`` checks a request, and ``solving.pack_problem`` answers it.
docs/packing.md tells how.
"""

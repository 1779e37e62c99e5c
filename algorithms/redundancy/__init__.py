"""Two trees from one source, in which each destination's two paths are disjoint.

Médard, Finn, Barry and Gallager, "Redundant trees for preplanned recovery in arbitrary
vertex-redundant or edge-redundant graphs", give the construction. A local search makes it cheap.
"""

"""Treecast's speed and quality, measured against its targets. Run ``scripts/benchmark``."""

"""Routing: one problem in, one forest out. Internal; the public names are in ``treecast``."""

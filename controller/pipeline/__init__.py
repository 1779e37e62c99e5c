"""Every flow and group that Treecast installs, as plain values. All flows are in table 0."""

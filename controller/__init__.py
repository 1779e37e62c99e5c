"""The controller. Internal: its interfaces are its command, its settings and its REST API."""

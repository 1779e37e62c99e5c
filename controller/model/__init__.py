"""Plain values: names, requests, sessions, routes, settings and errors."""

"""From a snapshot of the network and a session to a route, in worker processes."""

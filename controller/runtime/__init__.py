"""The process that the controller runs in: the framework, eventlet, sockets and signals."""

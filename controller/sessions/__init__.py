"""What is wanted: sessions, and the work of keeping them on the network."""

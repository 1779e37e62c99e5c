"""Rules as plain data, and the way from there onto the switches."""

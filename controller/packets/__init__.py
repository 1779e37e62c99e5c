"""Frames on the wire: reading what hosts send, and writing what the controller sends."""

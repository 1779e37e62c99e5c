"""One file to many machines, over a session's stripes. docs/transfer.md has the protocol.

It imports only the standard library, to start fast.
"""

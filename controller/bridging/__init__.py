"""What an ordinary Ethernet does: flooding, unicast and multicast snooping."""

"""What has happened, what is there, and why a host gets nothing."""

"""Where sessions and link settings outlive the process."""

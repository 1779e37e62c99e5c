"""What is there: switches, links, hosts, and the groups that hosts have joined."""

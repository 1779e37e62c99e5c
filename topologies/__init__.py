"""Networks: generators, and readers for the files that people bring."""

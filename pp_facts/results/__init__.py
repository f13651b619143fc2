"""What `evaluate` and `allocate` return, and its files."""

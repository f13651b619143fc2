"""What can be built, what it costs, and how large it should be."""

"""The shipped control laws. Each file is one law, and gives it its name."""

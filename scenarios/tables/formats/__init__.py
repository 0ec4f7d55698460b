"""Reading each kind of file."""

"""Reading scenarios from files as people save them."""

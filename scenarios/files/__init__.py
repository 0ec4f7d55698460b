"""Reading scenarios and their CSV tables from files as people save them."""

"""Result folders: writing them, judging them, and reading their signals back."""

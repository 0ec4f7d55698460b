"""Result folders: writing them, judging them, reading them back, and drawing them."""

"""HTML pages and the live dashboard."""

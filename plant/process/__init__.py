"""The plant as a process of its own: its agents' connections, its clock and its outages."""

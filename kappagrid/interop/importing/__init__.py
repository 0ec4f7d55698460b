"""Other tools' networks as scenarios, each checked against its own tool's solution."""

"""The other simulators. Each checks its own result, so that a fast failure is not timed."""

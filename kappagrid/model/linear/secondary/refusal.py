"""Why a secondary loop has no linear model."""


class NotIncluded(Exception):
    """The message completes 'The policy is not included: …'."""

    def __init__(self, reason: str, layer: str | None = None) -> None:
        super().__init__(reason)
        self.layer = layer
        """`central` or `agents`, where the other may still be included."""


class PolicyFailed(NotIncluded):
    """The policy raised an error, perhaps because the values that it was shown were too far out."""


class Unsettled(NotIncluded):
    """The loop has no equilibrium, so a run will not settle either."""

"""The errors and warnings that are particular to skrel."""

__all__ = ["ExtrapolationWarning", "IdentifiabilityWarning", "NotEstimableError", "PriorConflictWarning"]


class NotEstimableError(ValueError):
    """The data are valid, but do not determine the quantity asked for."""


class IdentifiabilityWarning(UserWarning):
    """The data determine only a part of the model."""


class PriorConflictWarning(UserWarning):
    """The data are implausible under the prior, or under a value stated as known."""


class ExtrapolationWarning(UserWarning):
    """A result rests on ages beyond those observed."""

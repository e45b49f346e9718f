"""Cross-validation when failures are few."""

from ._compare import compare_models
from ._split import FailureStratifiedKFold

__all__ = ["FailureStratifiedKFold", "compare_models"]

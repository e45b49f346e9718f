"""Keep SciPy's newer random variables whole on their way to a worker process."""

import copyreg
import pickle
from typing import Any

from scipy import stats


def mend_pickled_normals() -> None:
    """In SciPy 1.17, a pickled ``Normal(mu=43, sigma=9)`` comes back as the standard normal, with no error.

    Its ``__new__`` picks that class when called without arguments, as pickle does. A prior may hold one at any depth,
    and scikit-learn sends it to its workers, so the class is mended and not each use. A sound SciPy is left alone.
    """
    if hasattr(stats, "Normal") and type(pickle.loads(pickle.dumps(stats.Normal(mu=1.0)))) is not stats.Normal:
        copyreg.pickle(stats.Normal, _with_its_own_class)


def _with_its_own_class(variable: Any) -> tuple[Any, ...]:
    return object.__new__, (type(variable),), vars(variable)

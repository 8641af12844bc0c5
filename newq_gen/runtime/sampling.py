"""Batches of samples for a random objective."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..solver.objective import Objective
from .parameters import Values

BATCH_LIMIT = 100_000_000


class Sampler:
    """Draws ``batch`` samples of each random symbol from its frozen ``scipy.stats`` distribution."""

    def __init__(self, distributions: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]], batch: int) -> None:
        if isinstance(batch, bool) or not isinstance(batch, int | np.integer) or not 1 <= batch <= BATCH_LIMIT:
            raise ProblemError(f"batch must be a whole number from 1 to {BATCH_LIMIT:,}, not {batch!r:.60}")
        self.distributions, self.shapes, self.batch = dict(distributions), dict(shapes), int(batch)

    def draw(self, generator: np.random.Generator) -> dict[str, np.ndarray]:
        samples = {}
        for name, distribution in self.distributions.items():
            shape = (self.batch, *self.shapes[name])
            # A distribution of single numbers has quantiles; any other draws whole vectors.
            size = shape if hasattr(distribution, "ppf") else self.batch
            try:
                drawn = distribution.rvs(size=size, random_state=generator)
                samples[name] = np.ascontiguousarray(drawn, float).reshape(shape)
            except MemoryError:
                raise ProblemError(f"there is no memory for a batch of {name} of shape {shape}") from None
            except (AttributeError, TypeError, ValueError) as error:
                raise ProblemError(
                    f"{name} needs a frozen scipy.stats distribution of its shape, such as norm(0, 1): {error}"
                ) from None
        return samples

    def objective(self, bind: Callable[[Values], Objective], values: Values) -> Objective:
        """The objective at these values, able to make itself again on a fresh batch."""
        objective = bind(values)
        objective.resample = lambda generator: self.objective(bind, values | self.draw(generator))
        objective.batch = self.batch
        return objective

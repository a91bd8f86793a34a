"""Whether a late rank should give away even its only program, and wait for the answer.

That pays if the rank is slow, and not if the program is hard or needs its warm start. Only a trial
tells which. Rounds differ in size, so each is measured against the quickest rank's time in it.
"""

HOPE = 3.0  # the lateness expected before a trial: a thief's own solves, then a cold one
MEMORY = 0.5  # the weight of earlier rounds
FADING = 0.95  # of the rank's own lateness in each relieved round, since it may have recovered


class Relief:
    def __init__(self) -> None:
        self._own = self._quickest = 0.0  # seconds lately, in rounds that the rank solved by itself
        self._relieved_lateness = HOPE

    @property
    def gain(self) -> float:
        """How many times sooner this rank ends a round with relief."""
        return self._own / self._quickest / self._relieved_lateness if self._quickest else 0.0

    def record(self, seconds: float, quickest: float, was_relieved: bool) -> None:
        if was_relieved:
            self._relieved_lateness += (1 - MEMORY) * (seconds / quickest - self._relieved_lateness)
            self._own *= FADING
        else:
            self._own = MEMORY * self._own + seconds
            self._quickest = MEMORY * self._quickest + quickest

"""A value that holds from each of its changes until the next, such as the state of a vehicle's inputs."""

from array import array


class Levels:
    """The changes of a value that is a set of bits. It is 0 before the first change."""

    def __init__(self) -> None:
        self.times = array("q")
        self.values = array("q")

    def set(self, at: int, value: int) -> None:
        """Notes the value from this time on. Times must not go back, and the last value of a second counts."""
        if self.times and self.times[-1] == at:
            self.times.pop()
            self.values.pop()
        if value != (self.values[-1] if self.values else 0):
            self.times.append(at)
            self.values.append(value)

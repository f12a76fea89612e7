"""The true time, and the server's two clocks."""

START = 1_781_085_600  # 2026-06-10 10:00 UTC
MINUTE, HOUR, DAY, YEAR = 60, 3600, 86_400, 365 * 86_400


class Clocks:
    """The server's wall clock is `error_s` ahead of the truth. Its uptime runs truly, and restarts at each boot."""

    def __init__(self, traveller):
        self._traveller = traveller
        self.now = float(START)
        self.error_s = 0
        self.boot()

    def boot(self):
        self._booted_at = self.now - 1000
        self.advance(0)

    def uptime(self):
        return self.now - self._booted_at

    def advance(self, seconds):
        self.now += seconds
        self._traveller.move_to(self.now + self.error_s)

    def set_error(self, error_s):
        self.error_s = error_s
        self.advance(0)

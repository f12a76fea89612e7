import time


def until(condition, seconds=30, every_s=0.05):
    """Polls until the condition gives something true, and returns that."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        if result := condition():
            return result
        time.sleep(every_s)
    code = condition.__code__
    raise TimeoutError(f"still false after {seconds} s: {code.co_filename}:{code.co_firstlineno}")

import time


def until(condition, seconds=30):
    """Polls until the condition gives something true, and returns that."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        if result := condition():
            return result
        time.sleep(0.05)
    code = condition.__code__
    raise TimeoutError(f"still false after {seconds} s: {code.co_filename}:{code.co_firstlineno}")

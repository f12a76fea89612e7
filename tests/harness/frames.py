"""A websocket client that keeps the picture a browser would have."""

import json
import time


class Watcher:
    def __init__(self, socket):
        self.socket, self.rows, self.alerts, self.frames, self.problems = socket, {}, {}, [], ["no heartbeat yet"]
        self._incoming = {}

    def read(self, seconds=30, answer=True):
        frame = json.loads(self.socket.recv(seconds))
        assert frame["seq"] == len(self.frames) + 1
        self.frames.append(frame)
        if answer:
            self.socket.send(json.dumps({"ack": frame["seq"]}))
        self.fields = frame.get("fields") or getattr(self, "fields", None)
        rows = {
            row[0] if ":" in row[0] else int(row[0], 16): dict(zip(self.fields, row, strict=True))
            for row in frame.get("rows", ())
        }
        (self._incoming if frame["type"] == "snapshot" else self.rows).update(rows)
        if frame.get("last"):
            self.rows, self._incoming = self._incoming, {}
        self.alerts = ({} if frame.get("last") else self.alerts) | {a["id"]: a for a in frame.get("alerts", ())}
        self.problems = frame.get("problems", self.problems)
        return frame

    def until(self, condition, seconds=40):
        end = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < end, f"rows {self.rows}, problems {self.problems}"
            self.read()

    def shows(self, address, **values):
        self.until(lambda: values.items() <= self.rows.get(address, {}).items() and address in self.rows)

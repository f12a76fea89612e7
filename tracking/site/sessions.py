"""Django's database sessions, timed by the site time, so that a step of the wall clock logs nobody out."""

from datetime import datetime
from typing import Any

from django.contrib.sessions.backends import db

from tracking import clock


class SessionStore(db.SessionStore):
    def load(self) -> dict[str, Any]:
        stored = self.model.objects.filter(session_key=self.session_key, expire_date__gt=clock.moment()).first()
        if stored is None:
            self._session_key = None  # Django does the same, so that a key chosen by a client is never adopted.
            return {}
        return self.decode(stored.session_data)

    def get_expiry_date(self, **options: Any) -> datetime:
        return super().get_expiry_date(**{"modification": clock.moment()} | options)

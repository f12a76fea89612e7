"""Forms that have been sent. See `web.repeats`."""

from django.db import models

from tracking import clock


class Submission(models.Model):
    digest = models.CharField(primary_key=True, max_length=64)  # of the page that it came from, and all that it holds
    at = models.DateTimeField(default=clock.moment)
    location = models.TextField(blank=True)  # where it led; empty while it is being handled

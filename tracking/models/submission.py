"""Records the forms that have been submitted, so that each is carried out only once. See `web.repeats`."""

from django.db import models

from tracking import clock


class Submission(models.Model):
    # This is a hash of the page that the form came from, and of the form's contents.
    digest = models.CharField(primary_key=True, max_length=64)
    at = models.DateTimeField(default=clock.moment)
    location = models.TextField(blank=True)  # This is the redirect's URL, or empty while the form is being handled.

"""Defines the live state of each address that has been heard."""

from django.db import models


class Radio(models.Model):
    """`fleet.radios` reads and writes these rows in bulk. Only the key is indexed, as each batch rewrites the rest."""

    address = models.BigIntegerField(primary_key=True)
    heard_at = models.FloatField(null=True)
    due_at = models.FloatField(null=True)  # This is the radio's next deadline; see `alerts.deadlines`.
    state = models.TextField()  # This is a `domain.state.State`, as JSON.

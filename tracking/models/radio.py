"""Defines the live state of each address that has been heard."""

from django.db import models


class Radio(models.Model):
    """`fleet.radios` reads and writes these rows in bulk. Only the key is indexed, as each batch rewrites the rest."""

    address = models.BigIntegerField(primary_key=True)
    heard_at = models.FloatField(null=True)
    due_at = models.FloatField(null=True)  # This is the radio's next deadline; see `alerts.deadlines`.
    state = models.TextField()  # This is a `domain.state.State`, as JSON.


class TailStates(models.Model):
    """A row holds one batch's states, which are newer than their `Radio` rows. See `fleet.state_tail`."""

    id = models.IntegerField(primary_key=True)  # SQLite numbers the rows, with no counter that each commit would write.
    token = models.BigIntegerField()  # This is random, since an id is used again after a merge or a rollback.
    entries = models.BinaryField()  # This is JSON, compressed with Zstandard.

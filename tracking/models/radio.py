"""The live state of each address that has been heard."""

from django.db import models


class Radio(models.Model):
    """Read and written in bulk by `fleet.radios`. No column is indexed: every batch rewrites them all."""

    address = models.BigIntegerField(primary_key=True)
    heard_at = models.FloatField(null=True)
    due_at = models.FloatField(null=True)  # its next deadline
    state = models.TextField()  # a `domain.state.State`, as JSON

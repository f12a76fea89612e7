"""Defines the leases by which workers share work. See `tracking.runner.leases`."""

from django.db import models


class Lease(models.Model):
    pk = models.CompositePrimaryKey("subject", "key")
    subject = models.CharField(max_length=20)  # This is the kind of work, such as "delivery".
    key = models.BigIntegerField()  # This is the id of the row that is being worked on, or 0.
    holder = models.CharField(max_length=32)
    until = models.FloatField()  # This is the site time, in Unix seconds.

"""Leases, by which workers share work. See `tracking.runner.leases`."""

from django.db import models


class Lease(models.Model):
    pk = models.CompositePrimaryKey("subject", "key")
    subject = models.CharField(max_length=20)  # the kind of work, such as "delivery"
    key = models.BigIntegerField()  # the id of the row that is being worked on, or 0
    holder = models.CharField(max_length=32)
    until = models.FloatField()  # in Unix seconds of the site time

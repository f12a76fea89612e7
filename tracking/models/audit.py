"""Defines the audit log, which records who changed what."""

from django.db import models

from tracking import clock


class AuditEntry(models.Model):
    at = models.DateTimeField(default=clock.moment, editable=False)
    actor = models.CharField(max_length=150)
    via = models.CharField(max_length=10)  # This is "page", "api" or "command".
    action = models.CharField(max_length=20)
    subject = models.CharField(max_length=30)  # This is the model's name.
    subject_id = models.CharField(max_length=40)
    label = models.CharField(max_length=300)
    changes = models.JSONField(default=dict)  # This maps each field to [before, after].

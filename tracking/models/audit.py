"""Who changed what."""

from django.db import models

from tracking import clock


class AuditEntry(models.Model):
    at = models.DateTimeField(default=clock.moment, editable=False)
    actor = models.CharField(max_length=150)
    via = models.CharField(max_length=10)  # page, api or command
    action = models.CharField(max_length=20)
    subject = models.CharField(max_length=30)  # the model's name
    subject_id = models.CharField(max_length=40)
    label = models.CharField(max_length=300)
    changes = models.JSONField(default=dict)  # field: [before, after]

import django.contrib.auth.validators
import django.core.validators
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import tracking.models.vehicle


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="AuditEntry",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("at", models.DateTimeField(auto_now_add=True)),
                ("actor", models.CharField(max_length=150)),
                ("via", models.CharField(max_length=10)),
                ("action", models.CharField(max_length=20)),
                ("subject", models.CharField(max_length=30)),
                ("subject_id", models.CharField(max_length=40)),
                ("label", models.CharField(max_length=300)),
                ("changes", models.JSONField(default=dict)),
            ],
        ),
        migrations.CreateModel(
            name="BaseLayer",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, unique=True, verbose_name="Name")),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("xyz", "XYZ tile server"),
                            ("wms", "WMS server"),
                            ("file", "MBTiles or PMTiles file"),
                        ],
                        default="xyz",
                        max_length=10,
                        verbose_name="Kind",
                    ),
                ),
                ("url", models.CharField(blank=True, max_length=1000, verbose_name="URL")),
                ("wms_layers", models.CharField(blank=True, max_length=300, verbose_name="WMS layers")),
                ("file", models.CharField(blank=True, max_length=255, verbose_name="File")),
                ("attribution", models.CharField(blank=True, max_length=300, verbose_name="Attribution")),
                (
                    "max_zoom",
                    models.PositiveSmallIntegerField(
                        default=19,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(22),
                        ],
                        verbose_name="Deepest zoom",
                    ),
                ),
                (
                    "position",
                    models.SmallIntegerField(default=0, help_text="The lowest is shown first.", verbose_name="Order"),
                ),
            ],
            options={
                "verbose_name": "Base map",
                "ordering": ["position", "id"],
            },
        ),
        migrations.CreateModel(
            name="BaseStation",
            fields=[
                ("address", models.BigIntegerField(editable=False, primary_key=True, serialize=False)),
                ("name", models.CharField(blank=True, db_default="", max_length=100, verbose_name="Name")),
                (
                    "lat",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(-90),
                            django.core.validators.MaxValueValidator(90),
                        ],
                        verbose_name="Latitude",
                    ),
                ),
                (
                    "lon",
                    models.FloatField(
                        blank=True,
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(-180),
                            django.core.validators.MaxValueValidator(180),
                        ],
                        verbose_name="Longitude",
                    ),
                ),
                ("heard_at", models.FloatField(editable=False, null=True)),
            ],
            options={
                "verbose_name": "Base station",
                "ordering": ["address"],
            },
        ),
        migrations.CreateModel(
            name="CoverageCell",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "hour", "cell", "base", "group", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("hour", models.IntegerField()),
                ("cell", models.BigIntegerField()),
                ("base", models.BigIntegerField()),
                ("group", models.IntegerField()),
                ("samples", models.IntegerField()),
                ("rss_sum", models.IntegerField()),
                ("dq_samples", models.IntegerField()),
                ("dq_sum", models.IntegerField()),
                ("no_signal", models.IntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="DeadSample",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "cell", "hour", "address", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("cell", models.BigIntegerField()),
                ("hour", models.IntegerField()),
                ("address", models.BigIntegerField()),
                ("time", models.BigIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="Gateway",
            fields=[
                ("id", models.CharField(max_length=32, primary_key=True, serialize=False)),
                ("beat_at", models.FloatField()),
                ("ingested_to", models.FloatField()),
                ("stopped", models.BooleanField(default=False)),
                ("status", models.JSONField(default=dict)),
                ("samples", models.JSONField(default=dict)),
            ],
        ),
        migrations.CreateModel(
            name="Group",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, unique=True, verbose_name="Name")),
            ],
            options={
                "verbose_name": "Group",
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="InputProfile",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, unique=True, verbose_name="Name")),
                ("names", models.JSONField(default=tracking.models.vehicle.default_input_names, verbose_name="Inputs")),
                ("inverted", models.PositiveSmallIntegerField(default=0, verbose_name="Active low")),
                (
                    "ignition",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        choices=[
                            (0, "DI0"),
                            (1, "DI1"),
                            (2, "DI2"),
                            (3, "DI3"),
                            (4, "DI4"),
                            (5, "DI5"),
                            (6, "DI6"),
                            (7, "DI7"),
                            (8, "RTS"),
                        ],
                        help_text="A vehicle parked with this input off raises no Radio lost.",
                        null=True,
                        verbose_name="Ignition",
                    ),
                ),
            ],
            options={
                "verbose_name": "Input profile",
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Misdated",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "address", "gmt", "digest", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("address", models.BigIntegerField()),
                ("gmt", models.BigIntegerField()),
                ("digest", models.IntegerField()),
                ("time", models.BigIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="Outage",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("down_at", models.FloatField()),
                ("up_at", models.FloatField(db_index=True)),
            ],
        ),
        migrations.CreateModel(
            name="Overlay",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, unique=True, verbose_name="Name")),
                ("geojson", models.JSONField(editable=False)),
                ("visible", models.BooleanField(default=True, verbose_name="Shown at first")),
            ],
            options={
                "verbose_name": "Overlay",
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Radio",
            fields=[
                ("address", models.BigIntegerField(primary_key=True, serialize=False)),
                ("heard_at", models.FloatField(null=True)),
                ("due_at", models.FloatField(null=True)),
                ("state", models.TextField()),
            ],
        ),
        migrations.CreateModel(
            name="RadioDay",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "address", "day", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("address", models.BigIntegerField()),
                ("day", models.IntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="Record",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "bucket",
                        "address",
                        "time",
                        "digest",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                ("bucket", models.IntegerField()),
                ("address", models.BigIntegerField()),
                ("time", models.BigIntegerField()),
                ("digest", models.IntegerField()),
                ("no", models.BigIntegerField(null=True)),
                ("base", models.BigIntegerField(null=True)),
                ("delay_s", models.BigIntegerField()),
                ("lat", models.IntegerField(null=True)),
                ("lon", models.IntegerField(null=True)),
                ("height", models.IntegerField(null=True)),
                ("source", models.SmallIntegerField()),
                ("fix", models.SmallIntegerField()),
                ("speed_kmh", models.SmallIntegerField(null=True)),
                ("azimuth", models.SmallIntegerField(null=True)),
                ("inputs", models.SmallIntegerField(null=True)),
                ("flags", models.SmallIntegerField()),
                ("dq", models.SmallIntegerField(null=True)),
                ("rss", models.SmallIntegerField(null=True)),
            ],
        ),
        migrations.CreateModel(
            name="RecorderRun",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "address", "recorder", "first_no", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("address", models.BigIntegerField()),
                ("recorder", models.BigIntegerField()),
                ("first_no", models.BigIntegerField()),
                ("last_no", models.BigIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="Site",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("revision", models.BigIntegerField(default=0, editable=False)),
                (
                    "silence_periods",
                    models.PositiveSmallIntegerField(
                        default=3,
                        validators=[
                            django.core.validators.MinValueValidator(2),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="Missed reports before Radio lost",
                    ),
                ),
                (
                    "silence_grace_s",
                    models.PositiveIntegerField(
                        default=5,
                        validators=[
                            django.core.validators.MinValueValidator(3),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="Extra wait before Radio lost (s)",
                    ),
                ),
                (
                    "no_fix_s",
                    models.PositiveIntegerField(
                        default=60,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="Wait before No fix (s)",
                    ),
                ),
                (
                    "dead_place_delay_s",
                    models.PositiveIntegerField(
                        default=0,
                        help_text="The alert still shows in the console at once. 0 notifies without delay.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="Delay notification in known dead places (s)",
                    ),
                ),
                (
                    "retention_days",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Older positions and closed alerts are deleted for good. Empty keeps everything.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(36500),
                        ],
                        verbose_name="Keep history for (days)",
                    ),
                ),
            ],
            options={
                "verbose_name": "Settings",
            },
        ),
        migrations.CreateModel(
            name="Trace",
            fields=[
                ("address", models.BigIntegerField(primary_key=True, serialize=False)),
                ("until", models.FloatField()),
            ],
        ),
        migrations.CreateModel(
            name="WorkerBeat",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("beat_at", models.FloatField()),
            ],
        ),
        migrations.CreateModel(
            name="Zone",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, verbose_name="Name")),
                ("geometry", models.JSONField(verbose_name="Polygon")),
                ("revision", models.BigIntegerField(default=0, editable=False)),
            ],
            options={
                "verbose_name": "Zone",
                "ordering": ["name", "id"],
            },
        ),
        migrations.CreateModel(
            name="Destination",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, verbose_name="Name")),
                ("url", models.CharField(max_length=2000, verbose_name="Apprise URL")),
                ("enabled", models.BooleanField(default=True, verbose_name="Enabled")),
                (
                    "language",
                    models.CharField(
                        choices=[("en", "English"), ("cs", "Čeština")],
                        default="en",
                        max_length=10,
                        verbose_name="Language",
                    ),
                ),
                ("kinds", models.JSONField(blank=True, default=list, verbose_name="Only these kinds")),
                (
                    "min_severity",
                    models.CharField(
                        choices=[("info", "Info"), ("warning", "Warning"), ("critical", "Critical")],
                        default="info",
                        max_length=10,
                        verbose_name="Lowest severity",
                    ),
                ),
                ("hours_from", models.TimeField(blank=True, null=True, verbose_name="On duty from")),
                (
                    "hours_to",
                    models.TimeField(
                        blank=True,
                        help_text="In the site's time zone. It may cross midnight.",
                        null=True,
                        verbose_name="On duty until",
                    ),
                ),
                (
                    "escalate_after_s",
                    models.PositiveIntegerField(
                        default=600,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(604800),
                        ],
                        verbose_name="Escalate if unacknowledged for (s)",
                    ),
                ),
                ("escalation_only", models.BooleanField(default=False, verbose_name="Receives escalations only")),
                (
                    "escalate_to",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="tracking.destination",
                        verbose_name="Escalate to",
                    ),
                ),
                ("groups", models.ManyToManyField(blank=True, to="tracking.group", verbose_name="Only these groups")),
            ],
            options={
                "verbose_name": "Destination",
                "ordering": ["name", "id"],
            },
        ),
        migrations.CreateModel(
            name="User",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("password", models.CharField(max_length=128, verbose_name="password")),
                ("last_login", models.DateTimeField(blank=True, null=True, verbose_name="last login")),
                (
                    "username",
                    models.CharField(
                        max_length=150,
                        unique=True,
                        validators=[django.contrib.auth.validators.UnicodeUsernameValidator()],
                        verbose_name="User name",
                    ),
                ),
                (
                    "role",
                    models.CharField(
                        choices=[("viewer", "Viewer"), ("dispatcher", "Dispatcher"), ("admin", "Admin")],
                        default="viewer",
                        help_text="A viewer reads, a dispatcher also acknowledges, an admin also configures.",
                        max_length=10,
                        verbose_name="Role",
                    ),
                ),
                ("is_active", models.BooleanField(default=True, verbose_name="May log in")),
                (
                    "language",
                    models.CharField(
                        blank=True,
                        choices=[("en", "English"), ("cs", "Čeština")],
                        help_text="Empty: as the browser asks.",
                        max_length=10,
                        verbose_name="Language",
                    ),
                ),
                (
                    "wall",
                    models.BooleanField(
                        default=False,
                        help_text="For a viewer: stays logged in, and shows just map and alerts.",
                        verbose_name="Wall screen",
                    ),
                ),
                (
                    "totp_secret",
                    models.CharField(blank=True, editable=False, max_length=64, verbose_name="Two-step login"),
                ),
                ("totp_step", models.BigIntegerField(default=0, editable=False)),
                (
                    "groups",
                    models.ManyToManyField(
                        blank=True,
                        help_text="None ticked: the whole fleet.",
                        to="tracking.group",
                        verbose_name="Only these groups",
                    ),
                ),
            ],
            options={
                "verbose_name": "User",
                "ordering": ["username"],
            },
        ),
        migrations.CreateModel(
            name="Token",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(blank=True, max_length=100, verbose_name="Purpose")),
                ("digest", models.CharField(editable=False, max_length=64, unique=True)),
                ("prefix", models.CharField(editable=False, max_length=10)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "user",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="tokens",
                        to=settings.AUTH_USER_MODEL,
                        verbose_name="User",
                    ),
                ),
            ],
            options={
                "verbose_name": "Token",
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Vehicle",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, verbose_name="Name")),
                ("plate", models.CharField(blank=True, max_length=20, verbose_name="Plate")),
                (
                    "period_s",
                    models.PositiveIntegerField(
                        default=10,
                        help_text="How often its modem reports.",
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="Period (s)",
                    ),
                ),
                (
                    "in_service",
                    models.BooleanField(
                        default=True,
                        help_text="A vehicle out of service raises no Radio lost.",
                        verbose_name="In service",
                    ),
                ),
                (
                    "shelved_until",
                    models.DateTimeField(blank=True, editable=False, null=True, verbose_name="Shelved until"),
                ),
                ("retired_at", models.DateTimeField(blank=True, editable=False, null=True, verbose_name="Retired")),
                (
                    "group",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="tracking.group",
                        verbose_name="Group",
                    ),
                ),
                (
                    "profile",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="tracking.inputprofile",
                        verbose_name="Input profile",
                    ),
                ),
            ],
            options={
                "verbose_name": "Vehicle",
                "ordering": ["name", "id"],
            },
        ),
        migrations.CreateModel(
            name="Alert",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("kind", models.CharField(max_length=20)),
                ("severity", models.CharField(max_length=10)),
                ("cause", models.CharField(max_length=300)),
                ("label", models.CharField(blank=True, max_length=300)),
                ("detail", models.JSONField(default=dict)),
                ("lat", models.FloatField(null=True)),
                ("lon", models.FloatField(null=True)),
                ("opened_at", models.DateTimeField(db_index=True)),
                ("raised_at", models.DateTimeField()),
                ("cleared_at", models.DateTimeField(null=True)),
                ("late", models.BooleanField(default=False)),
                ("acknowledged_at", models.DateTimeField(null=True)),
                ("acknowledged_by", models.CharField(blank=True, max_length=150)),
                ("note", models.TextField(blank=True)),
                ("notify_at", models.DateTimeField(null=True)),
                (
                    "inhibited_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="inhibited",
                        to="tracking.alert",
                    ),
                ),
                (
                    "vehicle",
                    models.ForeignKey(
                        db_index=False, null=True, on_delete=django.db.models.deletion.CASCADE, to="tracking.vehicle"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Rule",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, verbose_name="Name")),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("input", "Input"),
                            ("overspeed", "Overspeed"),
                            ("zone_enter", "Zone entered"),
                            ("zone_exit", "Zone left"),
                        ],
                        max_length=20,
                        verbose_name="Kind",
                    ),
                ),
                (
                    "input",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        choices=[
                            (0, "DI0"),
                            (1, "DI1"),
                            (2, "DI2"),
                            (3, "DI3"),
                            (4, "DI4"),
                            (5, "DI5"),
                            (6, "DI6"),
                            (7, "DI7"),
                            (8, "RTS"),
                        ],
                        null=True,
                        verbose_name="Input",
                    ),
                ),
                (
                    "level",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        choices=[(1, "On"), (0, "Off")],
                        help_text="As the console shows it, after the input profile's inversion.",
                        null=True,
                        verbose_name="Level",
                    ),
                ),
                (
                    "speed_kmh",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(254),
                        ],
                        verbose_name="Speed limit (km/h)",
                    ),
                ),
                (
                    "for_s",
                    models.PositiveIntegerField(
                        blank=True,
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="For at least (s)",
                    ),
                ),
                (
                    "severity",
                    models.CharField(
                        blank=True,
                        choices=[("info", "Info"), ("warning", "Warning"), ("critical", "Critical")],
                        help_text="Empty: the usual one for this kind.",
                        max_length=10,
                        verbose_name="Severity",
                    ),
                ),
                ("enabled", models.BooleanField(default=True, verbose_name="Enabled")),
                (
                    "group",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        to="tracking.group",
                        verbose_name="Only this group",
                    ),
                ),
                (
                    "vehicle",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="tracking.vehicle",
                        verbose_name="Only this vehicle",
                    ),
                ),
                (
                    "zone",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        to="tracking.zone",
                        verbose_name="Zone",
                    ),
                ),
            ],
            options={
                "verbose_name": "Rule",
                "ordering": ["name", "id"],
            },
        ),
        migrations.CreateModel(
            name="Delivery",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "event",
                    models.CharField(
                        choices=[("opened", "Alert"), ("cleared", "Recovery"), ("escalated", "Escalation")],
                        max_length=10,
                    ),
                ),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("pending", "Waiting"),
                            ("held", "Held for a digest"),
                            ("sent", "Sent"),
                            ("digested", "Sent in a digest"),
                            ("cancelled", "No longer needed"),
                        ],
                        default="pending",
                        max_length=10,
                    ),
                ),
                ("created_at", models.DateTimeField()),
                ("due_at", models.DateTimeField(null=True)),
                ("leased_until", models.DateTimeField(null=True)),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("sent_at", models.DateTimeField(null=True)),
                ("error", models.TextField(blank=True)),
                (
                    "alert",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="deliveries", to="tracking.alert"
                    ),
                ),
                (
                    "destination",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="deliveries",
                        to="tracking.destination",
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(
                        condition=models.Q(("due_at__isnull", False)), fields=["destination", "due_at"], name="outbox"
                    )
                ],
                "constraints": [models.UniqueConstraint(fields=("alert", "destination", "event"), name="one_delivery")],
            },
        ),
        migrations.CreateModel(
            name="Assignment",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("address", models.BigIntegerField(db_index=True, verbose_name="Address")),
                (
                    "started_at",
                    models.DateTimeField(blank=True, help_text="Empty: since always.", null=True, verbose_name="From"),
                ),
                (
                    "ended_at",
                    models.DateTimeField(
                        blank=True, help_text="Empty: still in the vehicle.", null=True, verbose_name="Until"
                    ),
                ),
                (
                    "vehicle",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="assignments",
                        to="tracking.vehicle",
                        verbose_name="Vehicle",
                    ),
                ),
            ],
            options={
                "verbose_name": "Assignment",
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("ended_at", None)), fields=("address",), name="one_vehicle_a_radio"
                    ),
                    models.UniqueConstraint(
                        condition=models.Q(("ended_at", None)), fields=("vehicle",), name="one_radio_a_vehicle"
                    ),
                    models.CheckConstraint(
                        condition=models.Q(("ended_at__gte", models.F("started_at"))),
                        name="assignment_ends_after_start",
                    ),
                ],
            },
        ),
        migrations.AddIndex(
            model_name="alert",
            index=models.Index(fields=["vehicle", "opened_at"], name="alert_by_vehicle"),
        ),
        migrations.AddIndex(
            model_name="alert",
            index=models.Index(
                condition=models.Q(("acknowledged_at", None)), fields=["id"], name="alert_unacknowledged"
            ),
        ),
        migrations.AddIndex(
            model_name="alert",
            index=models.Index(
                condition=models.Q(("notify_at__isnull", False)), fields=["notify_at"], name="alert_held"
            ),
        ),
        migrations.AddConstraint(
            model_name="alert",
            constraint=models.UniqueConstraint(
                condition=models.Q(("cleared_at", None)), fields=("vehicle", "cause"), name="one_open_alert"
            ),
        ),
        migrations.AddConstraint(
            model_name="alert",
            constraint=models.UniqueConstraint(
                condition=models.Q(("cleared_at", None), ("vehicle", None)),
                fields=("cause",),
                name="one_open_site_alert",
            ),
        ),
    ]

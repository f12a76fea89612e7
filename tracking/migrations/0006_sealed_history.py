"""Adds the tables of sealed and derived history. It moves no records, so it is quick; the worker does that."""

import django.core.validators
import django.db.models.deletion
from django.db import migrations, models


def add_to_radio_days(name: str, field: models.Field, column: str) -> migrations.SeparateDatabaseAndState:
    """In SQL, since on SQLite Django would build the table anew, and without its WITHOUT ROWID."""
    add, drop = (f"ALTER TABLE tracking_radioday {verb} COLUMN {name}" for verb in ("ADD", "DROP"))
    return migrations.SeparateDatabaseAndState(
        [migrations.RunSQL(f"{add} {column}", drop)], [migrations.AddField("radioday", name, field)]
    )


class Migration(migrations.Migration):
    dependencies = [
        ("tracking", "0005_hours_and_motion_rules"),
    ]

    operations = [
        migrations.CreateModel(
            name="Chore",
            fields=[
                ("name", models.CharField(max_length=20, primary_key=True, serialize=False)),
                ("status", models.JSONField(default=dict)),
            ],
        ),
        migrations.CreateModel(
            name="CoverageBatch",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("hour", models.IntegerField()),
                ("sums", models.TextField()),
            ],
        ),
        migrations.CreateModel(
            name="CoverageHour",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "hour", "part", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("hour", models.IntegerField()),
                ("part", models.IntegerField()),
                ("revision", models.IntegerField()),
                ("data", models.BinaryField()),
            ],
        ),
        migrations.CreateModel(
            name="Derived",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("method", models.CharField(max_length=20)),
                ("day", models.IntegerField()),
                ("read_from", models.BigIntegerField()),
                ("read_to", models.BigIntegerField()),
                ("basis", models.BigIntegerField()),
                ("data", models.BinaryField()),
            ],
        ),
        migrations.CreateModel(
            name="SealedDay",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("address", models.BigIntegerField()),
                ("day", models.IntegerField()),
                ("records", models.IntegerField()),
                ("fixes", models.IntegerField()),
                ("data", models.BinaryField()),
            ],
        ),
        add_to_radio_days(
            "has_rows", models.BooleanField(db_default=True, default=True), "boolean NOT NULL DEFAULT TRUE"
        ),
        add_to_radio_days("revision", models.BigIntegerField(db_default=1, default=1), "bigint NOT NULL DEFAULT 1"),
        add_to_radio_days(
            "sealed_revision", models.BigIntegerField(db_default=0, default=0), "bigint NOT NULL DEFAULT 0"
        ),
        migrations.AddField(
            model_name="site",
            name="backup_every_h",
            field=models.PositiveSmallIntegerField(
                choices=[(0, "Never"), (6, "Every 6 hours"), (24, "Every day"), (168, "Every Sunday")],
                db_default=24,
                default=24,
                verbose_name="Back up",
            ),
        ),
        migrations.AddField(
            model_name="site",
            name="backup_hour",
            field=models.PositiveSmallIntegerField(
                db_default=3,
                default=3,
                help_text="In the site's time zone.",
                validators=[django.core.validators.MinValueValidator(0), django.core.validators.MaxValueValidator(23)],
                verbose_name="Back up at (hour)",
            ),
        ),
        migrations.AddField(
            model_name="site",
            name="backups_kept",
            field=models.PositiveSmallIntegerField(
                db_default=7,
                default=7,
                help_text="Older ones are deleted once a new one has been verified.",
                validators=[
                    django.core.validators.MinValueValidator(1),
                    django.core.validators.MaxValueValidator(1000),
                ],
                verbose_name="Backups to keep",
            ),
        ),
        migrations.AddIndex(
            model_name="radioday",
            index=models.Index(condition=models.Q(("has_rows", True)), fields=["day"], name="radio_day_unsealed"),
        ),
        migrations.AddField(
            model_name="derived",
            name="vehicle",
            field=models.ForeignKey(
                db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name="+", to="tracking.vehicle"
            ),
        ),
        migrations.AddConstraint(
            model_name="sealedday",
            constraint=models.UniqueConstraint(fields=("address", "day"), name="one_sealed_day"),
        ),
        migrations.AddConstraint(
            model_name="derived",
            constraint=models.UniqueConstraint(fields=("vehicle", "method", "day"), name="one_derived_day"),
        ),
    ]

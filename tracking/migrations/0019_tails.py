"""Adds the tails, to which a large fleet's small batches are appended."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("tracking", "0018_profiles_of_former_devices"),
    ]

    operations = [
        migrations.CreateModel(
            name="TailRecord",
            fields=[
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
                ("battery_pct", models.SmallIntegerField(null=True)),
                ("supply_mv", models.IntegerField(null=True)),
                ("accuracy_m", models.IntegerField(null=True)),
                ("satellites", models.SmallIntegerField(null=True)),
                ("odometer_m", models.BigIntegerField(null=True)),
                ("driver_key", models.BigIntegerField(null=True)),
                ("known_lines", models.SmallIntegerField(null=True)),
                ("carried_lines", models.SmallIntegerField(null=True)),
                ("id", models.IntegerField(primary_key=True, serialize=False)),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="TailStates",
            fields=[
                ("id", models.IntegerField(primary_key=True, serialize=False)),
                ("token", models.BigIntegerField()),
                ("entries", models.BinaryField()),
            ],
        ),
    ]

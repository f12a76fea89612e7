import django.core.validators
import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("tracking", "0006_sealed_history"),
    ]

    operations = [
        migrations.AddField(
            model_name="derived",
            name="noted_basis",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.CreateModel(
            name="Activity",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100, unique=True, verbose_name="Name")),
                (
                    "input",
                    models.PositiveSmallIntegerField(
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
                        verbose_name="Input",
                    ),
                ),
                (
                    "level",
                    models.PositiveSmallIntegerField(
                        choices=[(1, "On"), (0, "Off")],
                        default=1,
                        help_text="As the console shows it, after the input profile's inversion.",
                        verbose_name="Level",
                    ),
                ),
                (
                    "limit_major_h",
                    models.PositiveSmallIntegerField(
                        default=3,
                        help_text="A road that has not been treated for longer is shown as overdue.",
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(8784),
                        ],
                        verbose_name="Limit for motorways and main roads (h)",
                    ),
                ),
                (
                    "limit_secondary_h",
                    models.PositiveSmallIntegerField(
                        default=6,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(8784),
                        ],
                        verbose_name="Limit for secondary and tertiary roads (h)",
                    ),
                ),
                (
                    "limit_minor_h",
                    models.PositiveSmallIntegerField(
                        default=12,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(8784),
                        ],
                        verbose_name="Limit for other roads (h)",
                    ),
                ),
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
            ],
            options={
                "verbose_name": "Activity",
                "ordering": ["name"],
            },
        ),
    ]

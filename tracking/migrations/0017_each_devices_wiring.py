import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("tracking", "0016_corrections")]

    operations = [
        migrations.AddField(model_name="record", name="carried_lines", field=models.SmallIntegerField(null=True)),
        migrations.AddField(
            model_name="assignment",
            name="profile",
            field=models.ForeignKey(
                blank=True,
                help_text="How a device that has been taken out was wired. Empty: as the vehicle's later device of its kind.",
                null=True,
                on_delete=django.db.models.deletion.SET_NULL,
                to="tracking.inputprofile",
                verbose_name="Input profile",
            ),
        ),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("tracking", "0013_nights"),
    ]

    operations = [
        migrations.AddField(
            model_name="overlay",
            name="revision",
            field=models.BigIntegerField(db_default=0, default=0, editable=False),
        ),
    ]

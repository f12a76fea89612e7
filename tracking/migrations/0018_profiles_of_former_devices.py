from typing import Any

from django.db import migrations, models


def keep_profiles(apps: Any, schema_editor: Any) -> None:
    """Every device was read by its vehicle's profile, so those that have been taken out keep that one."""
    vehicle = apps.get_model("tracking", "Vehicle").objects.filter(pk=models.OuterRef("vehicle"))
    taken_out = apps.get_model("tracking", "Assignment").objects.exclude(ended_at=None)
    taken_out.update(profile=models.Subquery(vehicle.values("profile")))


class Migration(migrations.Migration):
    dependencies = [("tracking", "0017_each_devices_wiring")]

    operations = [migrations.RunPython(keep_profiles, migrations.RunPython.noop)]

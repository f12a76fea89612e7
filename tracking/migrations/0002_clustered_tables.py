"""On SQLite, stores the large tables in the order of their keys, with no second copy of each key in an index."""

from typing import Any

from django.db import migrations


def without_rowid(apps: Any, editor: Any) -> None:
    if editor.connection.vendor == "sqlite":
        for name in ("Record", "RadioDay", "CoverageCell", "DeadSample", "Misdated", "RecorderRun"):
            model = apps.get_model("tracking", name)
            create, _ = editor.table_sql(model)
            table = model._meta.db_table
            editor.execute(f"ALTER TABLE {table} RENAME TO {table}_old")
            editor.execute(f"{create} WITHOUT ROWID")
            editor.execute(f"INSERT INTO {table} SELECT * FROM {table}_old")
            editor.execute(f"DROP TABLE {table}_old")


class Migration(migrations.Migration):
    dependencies = [("tracking", "0001_initial")]
    operations = [migrations.RunPython(without_rowid, migrations.RunPython.noop)]

"""Defines history, which is keyed by radio address and kept in the units of the wire. Times are Unix seconds."""

from django.db import models


class _RecordFields(models.Model):
    bucket = models.IntegerField()
    address = models.BigIntegerField()
    time = models.BigIntegerField()
    digest = models.IntegerField()
    no = models.BigIntegerField(null=True)
    base = models.BigIntegerField(null=True)
    delay_s = models.BigIntegerField()  # This is the time from `time` until the report arrived.
    lat = models.IntegerField(null=True)
    lon = models.IntegerField(null=True)
    height = models.IntegerField(null=True)
    source = models.SmallIntegerField()
    fix = models.SmallIntegerField()
    speed_kmh = models.SmallIntegerField(null=True)
    azimuth = models.SmallIntegerField(null=True)
    inputs = models.SmallIntegerField(null=True)
    flags = models.SmallIntegerField()
    dq = models.SmallIntegerField(null=True)
    rss = models.SmallIntegerField(null=True)
    # Only phones and cellular trackers fill these columns. See `domain.report.Extras`.
    battery_pct = models.SmallIntegerField(null=True)
    supply_mv = models.IntegerField(null=True)
    accuracy_m = models.IntegerField(null=True)
    satellites = models.SmallIntegerField(null=True)
    odometer_m = models.BigIntegerField(null=True)
    driver_key = models.BigIntegerField(null=True)  # This is the number of a `Label`, or 0 for no key.
    known_lines = models.SmallIntegerField(null=True)
    carried_lines = models.SmallIntegerField(null=True)

    class Meta:
        abstract = True


class Record(_RecordFields):
    """A record is one stored report, with or without a position. It stays in this table until its day is sealed.

    The key starts with a bucket of `BUCKET_S`, so that inserts stay within a few recent pages however
    large the table is, and goes on with the address, so that a day's track is 2,880 short reads.
    A large batch rewrites most of its bucket's pages, so a longer bucket leaves ingest waiting for the disk.
    On SQLite the migration makes the table WITHOUT ROWID, which a later table rebuild must repeat.
    The key's columns come first and in order: SQLite 3.40's integrity check misreads any other layout.
    """

    pk = models.CompositePrimaryKey("bucket", "address", "time", "digest")


class TailRecord(_RecordFields):
    """A row is a record that has not been merged into `Record` yet. See `history.record_tail`."""

    id = models.IntegerField(primary_key=True)  # SQLite numbers the rows, with no counter that each commit would write.


class RadioDay(models.Model):
    """A row is the revision counter of a UTC day on which a radio has records. See `history.changes`.

    A cached result is stale once its day's counter has moved. The table is WITHOUT ROWID on SQLite, like `Record`.
    """

    pk = models.CompositePrimaryKey("address", "day")
    address = models.BigIntegerField()
    day = models.IntegerField()
    revision = models.BigIntegerField(default=1, db_default=1)  # This rises when the day's records change.
    # This is the revision that the day's `SealedDay` holds.
    sealed_revision = models.BigIntegerField(default=0, db_default=0)
    has_rows = models.BooleanField(default=True, db_default=True)  # The day has unsealed rows in `Record`.

    class Meta:
        indexes = [models.Index(fields=["day"], condition=models.Q(has_rows=True), name="radio_day_unsealed")]


class SealedDay(models.Model):
    """A row holds a radio's records of one UTC day as compressed columns. See docs/reference/storage.md."""

    address = models.BigIntegerField()
    day = models.IntegerField()
    records = models.IntegerField()
    fixes = models.IntegerField()
    data = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["address", "day"], name="one_sealed_day")]


class Derived(models.Model):
    """A row caches one method's result for a vehicle's day, and can always be deleted. See `history.derived`."""

    vehicle = models.ForeignKey("Vehicle", models.CASCADE, db_index=False, related_name="+")
    method = models.CharField(max_length=20)
    day = models.IntegerField()
    read_from = models.BigIntegerField()  # The result depends on history from `read_from` to `read_to`.
    read_to = models.BigIntegerField()
    basis = models.BigIntegerField()  # This is a checksum of that period's state and of the settings.
    # This is the same checksum without the radios' newest records.
    noted_basis = models.BigIntegerField(default=0, db_default=0)
    data = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["vehicle", "method", "day"], name="one_derived_day")]


class Misdated(models.Model):
    """A row identifies a record that was timed at its arrival, because its own date was wrong.

    A repeat of that record arrives at another time, so it could not be recognised in history alone.
    """

    pk = models.CompositePrimaryKey("address", "gmt", "digest")
    address = models.BigIntegerField()
    gmt = models.BigIntegerField()
    digest = models.IntegerField()
    time = models.BigIntegerField()


class RecorderRun(models.Model):
    """A row is a range of consecutive record numbers that have arrived. The growing range is in `State.run`."""

    pk = models.CompositePrimaryKey("address", "recorder", "first_no")
    address = models.BigIntegerField()
    recorder = models.BigIntegerField()
    first_no = models.BigIntegerField()
    last_no = models.BigIntegerField()

"""History, keyed by radio address and kept in the units of the wire. Times are Unix seconds."""

from django.db import models


class Record(models.Model):
    """One report, with or without a position, until its day is sealed.

    The key starts with a bucket of `BUCKET_S`, so that inserts stay within a few recent pages however
    large the table is, and goes on with the address, so that a day's track is 2,880 short reads.
    A large batch rewrites most of its bucket's pages, so a longer one leaves ingest waiting for the disk.
    On SQLite the migration makes the table WITHOUT ROWID, which a later table rebuild must repeat.
    The key's columns come first and in order: SQLite 3.40's integrity check misreads any other layout.
    """

    pk = models.CompositePrimaryKey("bucket", "address", "time", "digest")
    bucket = models.IntegerField()
    address = models.BigIntegerField()
    time = models.BigIntegerField()
    digest = models.IntegerField()
    no = models.BigIntegerField(null=True)
    base = models.BigIntegerField(null=True)
    delay_s = models.BigIntegerField()  # from `time` to its arrival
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
    # Only from phones and cellular trackers: `domain.report.Extras`.
    battery_pct = models.SmallIntegerField(null=True)
    supply_mv = models.IntegerField(null=True)
    accuracy_m = models.IntegerField(null=True)
    satellites = models.SmallIntegerField(null=True)
    odometer_m = models.BigIntegerField(null=True)
    driver_key = models.BigIntegerField(null=True)  # the number of a `Label`, or 0 for no key
    known_lines = models.SmallIntegerField(null=True)


class RadioDay(models.Model):
    """A UTC day on which a radio has records, and the note that they have changed. See `history.changes`.

    WITHOUT ROWID on SQLite, like `Record`.
    """

    pk = models.CompositePrimaryKey("address", "day")
    address = models.BigIntegerField()
    day = models.IntegerField()
    revision = models.BigIntegerField(default=1, db_default=1)  # rises when its records change
    sealed_revision = models.BigIntegerField(default=0, db_default=0)  # the one that its `SealedDay` holds
    has_rows = models.BooleanField(default=True, db_default=True)  # in `Record`

    class Meta:
        indexes = [models.Index(fields=["day"], condition=models.Q(has_rows=True), name="radio_day_unsealed")]


class SealedDay(models.Model):
    """A radio's records of one UTC day, as compressed columns. docs/reference/storage.md gives the format."""

    address = models.BigIntegerField()
    day = models.IntegerField()
    records = models.IntegerField()
    fixes = models.IntegerField()
    data = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["address", "day"], name="one_sealed_day")]


class Derived(models.Model):
    """What one method has worked out from a vehicle's day. Any row can be deleted. See `history.derived`."""

    vehicle = models.ForeignKey("Vehicle", models.CASCADE, db_index=False, related_name="+")
    method = models.CharField(max_length=20)
    day = models.IntegerField()
    read_from = models.BigIntegerField()  # the period of history that it depends on
    read_to = models.BigIntegerField()
    basis = models.BigIntegerField()  # a checksum of how that period, and the settings, stood then
    noted_basis = models.BigIntegerField(default=0, db_default=0)  # the same, without the radios' newest records
    data = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["vehicle", "method", "day"], name="one_derived_day")]


class Misdated(models.Model):
    """Records timed at arrival because of their date. A repeat arrives at another time, so history cannot tell."""

    pk = models.CompositePrimaryKey("address", "gmt", "digest")
    address = models.BigIntegerField()
    gmt = models.BigIntegerField()
    digest = models.IntegerField()
    time = models.BigIntegerField()


class RecorderRun(models.Model):
    """Consecutive record numbers that have come. The run still growing is in the radio's state."""

    pk = models.CompositePrimaryKey("address", "recorder", "first_no")
    address = models.BigIntegerField()
    recorder = models.BigIntegerField()
    first_no = models.BigIntegerField()
    last_no = models.BigIntegerField()

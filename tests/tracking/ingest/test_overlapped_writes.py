import pytest
from django.db import IntegrityError, connection

from tests.harness.air import dated
from tests.harness.datagrams import rec
from tracking.ingest.pipeline import ingest
from tracking.models import CoverageBatch, Record, RecorderRun, bulk


@pytest.mark.parametrize("numbers", [range(1, 601), range(1, 1201, 2)], ids=["in line", "with gaps"])
def test_nothing_of_a_large_batch_is_kept_when_its_first_write_ends_the_transaction(transactional_db, air, numbers):
    truck = air.vehicle()
    air.send(truck, rec(0))
    before = air.state(truck), list(CoverageBatch.objects.values())
    reports = [dated(truck.address, rec(no), air.now + 1) for no in numbers]
    # On SQLite this ends the transaction, as a full disk or an I/O error can.
    add = "CREATE TRIGGER broken BEFORE INSERT ON tracking_record BEGIN SELECT RAISE(ROLLBACK, 'broken'); END"
    drop = "DROP TRIGGER broken"
    if bulk.on_postgres():
        add = "ALTER TABLE tracking_record ADD CONSTRAINT broken CHECK (false) NOT VALID"
        drop = "ALTER TABLE tracking_record DROP CONSTRAINT broken"
    connection.cursor().execute(add)
    try:
        with pytest.raises(IntegrityError, match="broken"):
            ingest(reports)
    finally:
        connection.cursor().execute(drop)
    assert (air.state(truck), list(CoverageBatch.objects.values())) == before
    assert (Record.objects.count(), RecorderRun.objects.count()) == (1, 0)
    assert ingest(reports).stored == 600

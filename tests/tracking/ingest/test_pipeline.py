from django.db import connection, transaction
from django.test.utils import CaptureQueriesContext
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness.air import dated
from tests.harness.datagrams import HERE, NO_GPS, NO_RADIO, basic, north, rec
from tracking.administration import assignments
from tracking.coverage import recorder
from tracking.domain.instants import BEGINNING, END
from tracking.domain.values import values
from tracking.history import records
from tracking.ingest.pipeline import ingest
from tracking.models import Record

RECORD = st.fixed_dictionaries(
    {
        "place": st.sampled_from([None, HERE, north(400), north(900)]),
        "speed": st.sampled_from([0, 30, 120]),
        "azimuth": st.integers(0, 255),
        "inputs": st.sampled_from([0, 8, 9]),
        "flags": st.sampled_from([0, 0, 2, NO_RADIO, NO_GPS]),
    }
)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([0, 1, 10]), RECORD), min_size=1, max_size=9), st.data())
def test_any_order_and_batching_gives_the_same_history_state_and_presses(air, steps, data):
    at, payloads = air.now - 1000, []
    for no, (gap, fields) in enumerate(steps, 1):
        payloads.append(rec(no, at := at + gap, **fields))
    mixed = data.draw(st.permutations(payloads + payloads[::2]))
    cuts = sorted(data.draw(st.sets(st.integers(1, len(mixed)))) | {0, len(mixed)})

    def outcome(batches):
        with transaction.atomic():
            truck = air.vehicle()
            air.rule(kind="input", input=3)
            for batch in batches:
                air.send(truck, *batch)
            history = [(r.at, r.no, r.lat, r.inputs, r.flags) for r in records.of_vehicle(truck, BEGINNING, END)]
            presses = sorted(alert.opened_at for alert in air.alerts("input"))
            found = history, values(air.state(truck))[:-1], recorder.of_radios([truck.address])[truck.address], presses
            transaction.set_rollback(True)
        return found

    assert outcome(mixed[start:end] for start, end in zip(cuts, cuts[1:], strict=False)) == outcome([payloads])  # noqa: RUF007


def test_a_repeat_is_stored_once_and_two_datagrams_of_one_second_are_both_kept(air):
    truck, first, second = air.vehicle(), basic(at=air.now), basic(at=air.now, inputs=1)
    assert air.send(truck, first, second, first)[:2] == (2, 1)
    air.wait(20)
    assert air.send(truck, first)[:2] == (0, 1)
    assert (air.state(truck).lines, int(air.state(truck).heard_at)) == (1, air.now)
    air.wait(40)
    assert air.send(truck, first)[:2] == (1, 0)  # a minute on, the same bytes are a parked vehicle's next report


def test_a_record_from_the_future_is_stored_once_whenever_it_is_repeated(air):
    truck, payload = air.vehicle(), rec(1, air.now + 130)
    for _ in range(3):
        air.send(truck, payload, payload)
        air.wait(7)
    assert Record.objects.count() == 1


def test_unmapped_radios_are_limited_but_a_vehicles_own_is_always_heard(air):
    truck = air.vehicle()
    outcome = ingest([dated(address, basic(), air.now) for address in [*range(1, 1003), truck.address]])
    assert [report.address for report in outcome.turned_away] == [1001, 1002]
    assert air.state(truck).lat is not None
    assignments.forget([1])
    assert (air.send(1001, basic()).stored, len(air.send(1, basic(speed=1)).turned_away)) == (1, 1)


def test_the_number_of_queries_does_not_grow_with_the_batch(air):
    trucks = [air.vehicle() for _ in range(64)]
    addresses = [truck.address for truck in trucks]
    ingest([dated(address, rec(1, air.now - 9), air.now) for address in addresses])

    def queries(no, chosen):
        with CaptureQueriesContext(connection) as captured:
            ingest([dated(address, rec(no, air.now - 9 + no), air.now) for address in chosen])
        return len(captured)

    assert queries(2, addresses[:1]) == queries(2, addresses[1:])


def test_setting_the_servers_clock_back_does_not_freeze_the_map(air):
    air.send(truck := air.vehicle(), basic())
    air.clock.shift(-3600)
    air.send(truck, basic(speed=50))
    air.wait(36)
    assert (air.state(truck).speed_kmh, len(air.alerts("radio_lost"))) == (50, 1)

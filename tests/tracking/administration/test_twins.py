import pytest
from django.core.exceptions import ValidationError

from tests.harness.datagrams import HERE, basic, square
from tests.tracking.administration.test_swaps import A, B, C, heard, held
from tests.tracking.web.test_slips import Page
from tracking import models
from tracking.administration import assignments, importing, lists
from tracking.administration.audit import Actor
from tracking.domain.instants import instant, span
from tracking.models import Assignment, Vehicle


def load(text):
    importing.apply(sheet := lists.read(text.encode()), Actor("test", "command"))
    return sheet.notes


def fleet():
    return [(v.name, v.plate, v.address) for v in Vehicle.objects.order_by("pk")]


@pytest.mark.parametrize("more", ["", "Van,-,2B2\n"])
def test_an_old_list_after_a_modem_moved_renames_nobody(air, more):
    old = "name,address,plate\nTruck,690F000Ah,1A1\n" + more
    load("name,address,plate\nTruck,690F000Ah,1A1\nVan,-,2B2\n")
    truck, van = Vehicle.objects.order_by("pk")
    heard(air, A)
    assignments.assign(truck, None)
    assignments.assign(van, A)
    heard(air, A)
    notes = load(old)
    assert fleet() == [("Truck", "1A1", None), ("Van", "2B2", A)], notes


def test_an_old_list_does_not_bring_back_a_corrected_typo(air):
    load(old := "name,address,plate\nTruck,690F000Ch,1A1\n")
    heard(air, A)
    assignments.assign(Vehicle.objects.get(), A)
    heard(air, A)
    notes = load(old)
    assert fleet() == [("Truck", "1A1", A)], notes


def test_an_old_list_after_a_typo_and_no_plates_makes_no_twin(air, admin):
    load(old := "name,address\nTruck,690F000Ch\n")
    heard(air, A)
    assignments.assign(Vehicle.objects.get(), A)
    notes = load(old)
    assert fleet() == [("Truck", "", A)], notes


def test_a_list_that_brings_an_exchange_keeps_each_history(air):
    air.vehicle("One", A, plate="1A1"), air.vehicle("Other", B, plate="2B2")
    heard(air, A, B)
    notes = load("name,address,plate\nOne,690F000Bh,1A1\nOther,690F000Ah,2B2\n")
    assert fleet() == [("One", "1A1", B), ("Other", "2B2", A)], notes


def test_a_list_that_gives_a_vehicle_anothers_modem_makes_no_twin(air):
    air.vehicle("One", A, plate="1A1"), air.vehicle("Other", B, plate="2B2")
    heard(air, A, B)
    with pytest.raises(ValidationError, match="690F000B belongs to Other"):
        load("name,address,plate\nOne,690F000Bh,1A1\n")


@pytest.mark.parametrize("rows", ["Truck B,690F000Ah,1A1\ntruck b,690F000Bh,1A1", "Lorry,690F000Bh,9Z9"])
def test_a_list_tells_of_the_twins_that_it_makes(air, rows):
    air.vehicle("Old", C, plate="9Z9")
    assert load(f"name,address,plate\n{rows}\n"), fleet()


def test_a_list_tells_of_a_twin_group(air):
    models.Group.objects.create(name="Údržba")
    notes = load("name,address,group\nTruck,690F000Ah,Udrzba\n")
    assert "Údržba" in notes[0]


def test_a_zone_file_tells_of_a_twin(admin):
    models.Zone.objects.create(name="Depot", geometry=square(HERE, 100))
    body = {"type": "Feature", "properties": {"name": "depot"}, "geometry": square(HERE, 200)}
    answer = admin.post("/api/v1/zones/import", body, "application/json")
    assert "Depot" in answer.text, answer.text


def overlaps(vehicle):
    a, b = sorted(span(each.started_at, each.ended_at) for each in vehicle.assignments.all())
    return b[0] < a[1]


def test_one_date_of_a_swap_that_took_a_quarter_of_an_hour(air, admin):
    began, truck, other = air.now, air.vehicle("Truck", A), air.vehicle("Other", B)
    assignments.assign(other, None)
    heard(air, A, B)
    assignments.assign(truck, None)
    air.clock.shift(900)
    assignments.assign(truck, B)
    new = Assignment.objects.last()
    answer = Page(admin, f"/admin/assignments/{new.pk}").send({"started_at": "2026-06-10T12:30"})
    assert not overlaps(truck), (answer.status_code, held(began))


def test_emptying_the_start_of_a_swap(air, admin):
    began, truck = air.now, air.vehicle("Truck", A)
    heard(air, A, B)
    assignments.assign(truck, B)
    heard(air, B)
    before = held(began)
    answer = Page(admin, f"/admin/assignments/{Assignment.objects.last().pk}").send({"started_at": ""})
    assert ('name="sure"' in answer.text, held(began)) == (True, before)


def test_correcting_a_typo_gives_the_same_history_as_typing_it_rightly(air):
    """Truck's modem died early. B left Other then, and sent from elsewhere for five hours until the swap."""
    began, truck, other = air.now, air.vehicle("Truck", A), air.vehicle("Other", B)
    heard(air, A, B)
    assignments.assign(other, None)
    for _ in range(5):
        heard(air, B)
    swapped = air.now
    assignments.assign(truck, C)
    air.clock.shift(30)
    assignments.assign(truck, B)
    assert Assignment.objects.last().started_at >= instant(swapped), held(began)


def test_an_escalation_chain_can_be_deleted_together(admin):
    last = None
    for name in "ABC":
        last = models.Destination.objects.create(name=name, url="json://127.0.0.1/", escalate_to=last)
    ids = list(models.Destination.objects.values_list("pk", flat=True))
    admin.post("/admin/destinations", {"id": ids, "action": "remove", "sure": ""})
    assert not models.Destination.objects.exists()


def test_an_old_page_does_not_mark_a_service_done_again(air, admin):
    truck = air.vehicle()
    service = models.Service.objects.create(vehicle=truck, name="Oil", due_on="2026-06-15", every_months=6)
    pages = [Page(admin, f"/vehicles/{truck.pk}") for _ in range(2)]
    [index] = [number for number, form in enumerate(pages[0].forms) if f"last_done_{service.pk}" in form]
    pages[0].send({"done": service.pk}, index)
    before = models.Service.objects.values().get()
    air.clock.shift(3 * 86400)
    pages[1].send({"done": service.pk}, index)
    assert models.Service.objects.values().get() == before


def test_a_vehicle_is_found_in_the_group_that_it_was_given(air, admin):
    models.Group.objects.create(name="Rada")
    made = admin.post("/api/v1/vehicles", {"name": "T", "group": "Řada"}, "application/json").json()
    found = admin.get("/api/v1/vehicles", {"group": "Řada"}).json()["items"]
    assert (len(found), "Rada" in made["warning"]) == (1, True)


def test_names_that_differ_in_their_spaces_are_not_the_same(air, admin):
    air.vehicle("1 12", A)
    air.send(B, basic())
    answer = admin.post("/api/v1/radios/unmapped", {"address": "690F000B", "name": "11 2"}, "application/json")
    assert answer.status_code == 200, answer.text


def test_bringing_back_a_vehicle_tells_of_its_twin(air, admin):
    assignments.retire(old := air.vehicle("Truck B", A, plate="1A1"))
    air.vehicle("Truck B", B, plate="1A1")
    assert admin.post(f"/api/v1/vehicles/{old.pk}/bring-back").json()["warning"]


def test_an_old_list_tells_of_a_retired_vehicle(air):
    load(old := "name,address,plate\nTruck,690F000Ah,1A1\n")
    heard(air, A)
    assignments.retire(Vehicle.objects.get())
    assert "already one named" in load(old)[0]


def test_among_namesakes_a_row_goes_to_its_plate(air):
    load("name,address,plate\nVan,690F000Ah,1A1\nVan,-,2B2\n")
    heard(air, A)
    assignments.assign(models.Vehicle.objects.get(plate="1A1"), B)
    heard(air, B)
    load("name,address,plate\nVan,690F000Ah,2B2\n")
    assert fleet() == [("Van", "1A1", B), ("Van", "2B2", A)]


def test_an_old_list_leaves_a_modem_that_has_moved_between_namesakes(air):
    load(old := "name,address,plate\nVan,690F000Ah,1A1\nVan,-,2B2\n")
    one, other = models.Vehicle.objects.order_by("pk")
    heard(air, A)
    assignments.assign(one, None)
    assignments.assign(other, A)
    heard(air, A)
    load(old)
    assert fleet() == [("Van", "1A1", None), ("Van", "2B2", A)]


def test_an_old_list_does_not_rename_the_modems_new_vehicle(air):
    load(old := "name,address,plate\nTruck,690F000Ah,1A1\n")
    load("name,address,plate\nVan,-,2B2\n")
    truck, van = models.Vehicle.objects.order_by("pk")
    heard(air, A)
    assignments.assign(truck, B)
    assignments.assign(van, A)
    models.Vehicle.objects.filter(pk=truck.pk).update(name="Truck 1")
    heard(air, A, B)
    load(old)
    assert fleet()[1] == ("Van", "2B2", A)

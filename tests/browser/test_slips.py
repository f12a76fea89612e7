from playwright.sync_api import expect

from tests.harness.datagrams import LOST, basic
from tests.harness.waiting import until


def acknowledged(site):
    return {alert["subject"]: alert["note"] for alert in site.items("/alerts?acknowledged=true")}


def test_the_console_acknowledges_only_what_was_meant(site, visit):
    site.serve().api("/rules", {"name": "Panic", "kind": "input", "input": 3})
    addresses = {name: site.vehicle(name)[1] for name in ("A", "B", "C", "D", "Lesser")}
    page = visit(site)
    cards = page.locator("#alerts > li")

    def press(name):
        site.send(addresses[name], basic(inputs=8), basic())
        expect(card(name)).to_be_visible()

    def card(name):
        return cards.filter(has_text=f"{name}: Panic")

    for name in "ABC":
        press(name)
    site.send(addresses["Lesser"], basic(), LOST)
    expect(cards).to_have_count(4)

    card("A").get_by_role("button", name="Acknowledge").focus()
    page.keyboard.type("Bad Ragaz")
    expect(page.locator("#search")).to_have_value("Bad Ragaz")
    page.fill("#search", "")

    page.get_by_role("button", name="Acknowledge all but critical (1)").click()
    assert until(lambda: acknowledged(site)) == {"Lesser": ""}

    card("A").get_by_role("button", name="Add a note").click()
    page.keyboard.type("in the di")
    card("C").get_by_role("button", name="Acknowledge").click(click_count=2, delay=300)
    expect(card("C")).to_be_hidden()
    assert acknowledged(site) == {"Lesser": "", "C": ""}

    page.mouse.move(0, 0)
    card("B").get_by_role("button", name="Acknowledge").hover()
    # The click comes just after a new card has taken the place of the one that was aimed at.
    page.evaluate("performance.now = ((now) => () => now)(performance.now())")
    press("D")

    def click_is_refused():
        page.mouse.down()
        page.mouse.up()
        return "The list has just moved" in page.locator("#toast").text_content()

    until(click_is_refused)  # The browser drops a click if the card is redrawn in the middle of it.

    card("A").get_by_role("textbox").press("End")
    page.keyboard.type("tch\n")
    expect(card("A")).to_be_hidden()
    assert acknowledged(site) == {"Lesser": "", "C": "", "A": "in the ditch"}


def test_a_double_click_and_a_reload_make_one_token(site, visit):
    page = visit(site.serve(), path="/admin/tokens/add")
    page.select_option("#id_user", label="admin")
    page.get_by_role("button", name="Save").dblclick()
    expect(page.locator("#secret")).to_contain_text("mf_")
    page.reload()
    expect(page.get_by_text("Its secret cannot be shown again.")).to_be_visible()
    assert len(site.items("/tokens")) == 2  # with the tests' own


def console(site, visit, names, lesser=()):
    site.serve().api("/rules", {"name": "Panic", "kind": "input", "input": 3})
    addresses = {name: site.vehicle(name)[1] for name in (*names, *lesser)}
    for name in names:
        site.send(addresses[name], basic(inputs=8), basic())
    for name in lesser:
        site.send(addresses[name], basic(), LOST)
    page = visit(site)
    cards = page.locator("#alerts > li")
    expect(cards).to_have_count(len(addresses))
    page.wait_for_timeout(1000)
    return page, lambda name: cards.filter(has_text=f"{name}: ")


def test_a_double_click_on_add_a_note_leaves_the_keyboard_in_the_note(site, visit):
    page, card = console(site, visit, ["Aa"])
    card("Aa").get_by_role("button", name="Add a note").dblclick(delay=60)
    page.keyboard.type("in the ditch")
    assert (card("Aa").get_by_role("textbox").input_value(), page.input_value("#search")) == ("in the ditch", "")


def test_a_ticked_alerts_note_is_kept_by_its_own_button(site, visit):
    page, card = console(site, visit, ["Aa"])
    card("Aa").get_by_role("checkbox").click()
    page.fill("#note", "ambulance sent")
    button = card("Aa").get_by_role("button", name="Acknowledge")
    button.hover()
    page.wait_for_timeout(1200)
    button.click()
    assert until(lambda: acknowledged(site)) == {"Aa": "ambulance sent"}


def test_the_bulk_button_does_not_change_its_meaning_under_the_pointer(site, visit):
    page, card = console(site, visit, ["Aa"], ["Bb", "Cc"])
    card("Aa").get_by_role("checkbox").click()
    page.get_by_role("button", name="Acknowledge ticked (1)").hover()
    page.evaluate("performance.now = ((now) => () => now)(performance.now())")
    [panic] = [each for each in site.items("/alerts") if each["kind"] == "input"]
    site.api("/alerts/acknowledge", {"ids": [panic["id"]]})  # a colleague
    expect(page.locator("#acknowledge-all")).to_contain_text("all but")
    page.mouse.down()
    page.mouse.up()
    page.wait_for_timeout(1000)
    assert set(acknowledged(site)) == {"Aa"}


def test_the_bulk_button_leaves_a_warning_that_has_only_just_come(site, visit):
    page, card = console(site, visit, [], ["Bb"])
    address = site.vehicle("New")[1]
    page.locator("#acknowledge-all").hover()
    page.evaluate("performance.now = ((now) => () => now)(performance.now())")
    site.send(address, basic(), LOST)
    expect(card("New")).to_be_attached()
    page.mouse.down()
    page.mouse.up()
    page.wait_for_timeout(1000)
    assert "New" not in acknowledged(site)


def test_a_tick_does_not_shift_the_rows(site, visit):
    _page, card = console(site, visit, ["Aa", "Bb", "Cc"])
    box = card("Bb").get_by_role("checkbox")
    before = box.bounding_box()["y"]
    box.click()
    assert box.bounding_box()["y"] == before


def test_back_leaves_a_name_and_a_tick_with_their_own_rows(site, visit):
    site.serve()
    for address in (0xA1, 0xA2, 0xA3):
        site.send(address, basic())
    until(lambda: len(site.items("/radios/unmapped")) == 3)
    for name in ("Anna", "Bob", "Cyril"):
        site.api("/drivers", {"name": name})
    page = visit(site, path="/admin/unmapped")
    page.get_by_label("Vehicle name: 000000A1").fill("Truck")
    with page.expect_navigation():
        page.get_by_role("button", name="Assign").first.click()
    page.go_back()
    page.wait_for_timeout(700)
    name = page.get_by_label("Vehicle name: 000000A2").input_value()
    page.goto(site.url + "/admin/drivers")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("checkbox", name="Anna").check()
    page.select_option("[name=action]", "remove")
    with page.expect_navigation():
        page.get_by_role("button", name="Apply").click()
    page.go_back()
    page.wait_for_timeout(700)
    with_tick = page.get_by_role("checkbox", name="Bob").is_checked()
    assert (name, with_tick) == ("", False), page.input_value("[name=action]")


def test_an_old_form_reached_by_back_keeps_a_swap(site, visit):
    id, _address = site.serve().vehicle("Truck")
    page = visit(site, path=f"/admin/vehicles/{id}")
    page.fill("#id_address", "690F1111")
    with page.expect_navigation():
        page.get_by_role("button", name="Save").click()
    site.api(f"/vehicles/{id}", {"address": "690F2222"}, "PATCH")  # a colleague
    page.go_back()
    page.wait_for_timeout(700)
    page.fill("#id_plate", "1A1")
    with page.expect_navigation():
        page.get_by_role("button", name="Save").click()
    assert site.api(f"/vehicles/{id}")["address"] == "690F2222"

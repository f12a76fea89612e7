"""Every page is on watch."""

import re

from playwright.sync_api import expect

from tests.browser.test_console import NAME, SPIES, VIEW, colour_at
from tests.harness.datagrams import HERE, LOST, basic, north, rec
from tests.harness.waiting import until

PANIC = {"name": "Panic", "kind": "input", "input": 3}


def test_a_panic_shows_on_every_page_and_its_banner_leads_to_it(site, visit):
    site.serve().api("/rules", PANIC)
    (vehicle, address), (_, other) = site.vehicle(NAME), site.vehicle("Other")
    page = visit(site, path="/reports")
    expect(page.locator("#live.on")).to_be_visible()
    site.send(other, LOST)
    expect(page.locator("#alert-count")).to_have_text("1")
    expect(page.locator("#alarm")).to_be_hidden()
    site.send(address, basic(inputs=8))
    for path in ("/reports", "/history", "/alerts", "/network", "/diagnostics", "/account", "/nowhere", "/admin/rules"):
        page.goto(site.url + path)
        expect(page.locator("#alarm a")).to_have_text(f"{NAME}: Panic")
        expect(page).to_have_title(re.compile(r"^\(2\) "))

    site.api(f"/vehicles/{vehicle}/shelve", {"for_s": 4})
    expect(page.locator("#alarm")).to_be_hidden()
    page.click("#alarm a")
    expect(page.locator("#details-name")).to_have_text(NAME)
    expect(page.locator("#alerts :focus")).to_have_text(f"{NAME}: Panic")
    page.keyboard.press("Alt+a")
    page.keyboard.press("Enter")
    until(lambda: site.items("/alerts?acknowledged=true"))
    page.goto(f"{site.url}/history")
    expect(page.locator("#alert-count")).to_have_text("1")
    expect(page.locator("#alarm")).to_be_hidden()
    site.kill()
    expect(page.locator("#stale")).to_contain_text("NOT LIVE since")
    expect(page.locator("#live")).to_have_text("NOT LIVE.")


def test_several_tabs_sound_once_and_another_takes_over(site, visit):
    site.serve().api("/rules", PANIC)
    context = visit(site).context
    context.add_init_script(SPIES)
    context.pages[0].close()
    tabs = [context.new_page() for _ in range(3)]
    for tab, path in zip(tabs, ("/history", "/", "/reports"), strict=True):
        tab.goto(site.url + path)
        expect(tab.locator("#live.on")).to_be_visible()
        tab.click("#live")
        expect(tab.locator("#sound")).to_have_text("Sound on")
    site.send(site.vehicle()[1], basic(inputs=8))
    until(lambda: tabs[0].evaluate("tones >= 8"))
    assert [tab.evaluate("[tones > 0, told.length]") for tab in tabs] == [[True, 1], [False, 0], [False, 0]]
    tabs[0].close()
    until(lambda: tabs[1].evaluate("tones >= 8"))
    assert tabs[2].evaluate("tones") == 0
    tabs[2].click("#sound")
    expect(tabs[1].locator("#sound")).to_have_text("Sound off")


def test_fifty_repeats_are_one_card_that_is_acknowledged_at_once(site, visit, webhook):
    site.serve().api("/rules", PANIC)
    site.api("/destinations", {"name": "Duty", "url": webhook.url, "hours_from": "03:00", "hours_to": "03:00:01"})
    page = visit(site)
    site.send(site.vehicle()[1], *(rec(no, inputs=8 * (no % 2)) for no in range(1, 101)))
    expect(page.locator("#alerts .repeats")).to_have_text("50×")
    expect(page.locator("#alerts > li")).to_have_count(1)
    expect(page.locator("#alerts .progress")).to_contain_text("nobody is on duty until")
    expect(page.locator("#alert-count")).to_have_text("1")
    page.locator("#alerts").get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#no-alerts")).to_be_visible()
    assert site.items("/alerts?acknowledged=false") == []


def test_vehicles_parked_together_show_a_count_and_each_can_be_picked(site, visit):
    names = [NAME, "Van 2", "Van 9", "Van 10"]
    site.serve()
    for number, name in enumerate(names):
        site.send(site.vehicle(name)[1], basic(north(0.3 * number, HERE)))
    site.send(site.vehicle("Alone")[1], basic(north(620)))
    page = visit(site, path=VIEW)
    badge = [27, 35, 44, 255]
    until(lambda: colour_at(page, -17, -13) == badge)
    assert colour_at(page, -17, -113) != badge
    page.click("#map")
    expect(page.locator(".chooser button")).to_have_text(names)
    for name in names:
        page.locator(".chooser").get_by_role("button", name=name).click()
        expect(page.locator("#details-name")).to_have_text(name)


def test_a_destinations_form_shows_only_the_fields_of_its_service(site, visit, mailbox):
    page = visit(site.serve(), path="/admin/destinations/add")
    page.select_option("#id_service", "telegram")
    expect(page.get_by_label("Server", exact=True)).to_be_hidden()
    page.select_option("#id_service", "mail")
    expect(page.get_by_label("Bot token")).to_be_hidden()
    typed = {"name": "Duty", "to": "duty@example.org", "sender": "fleet@example.org", "server": "127.0.0.1"}
    for name, value in (typed | {"port": str(mailbox.port)}).items():
        page.fill(f"#id_{name}", value)
    page.select_option("#id_security", "insecure")
    page.get_by_role("button", name="Save and send a test").click()
    expect(page.get_by_text("The test message was sent.")).to_be_visible()
    expect(page.get_by_label("Recipients")).to_have_value("duty@example.org")
    assert mailbox.recipients == ["duty@example.org"]


def test_a_tick_survives_a_repeat_and_covers_only_what_was_ticked(site, visit):
    site.serve().api("/rules", PANIC)
    (faulty_id, faulty), (real_id, real) = site.vehicle("Faulty switch"), site.vehicle("Real panic")
    page = visit(site)
    site.send(faulty, rec(1, inputs=8), rec(2))
    site.send(real, rec(1, inputs=8))
    expect(page.locator("#alerts > li")).to_have_count(2)
    page.get_by_role("checkbox", name="Faulty switch").check()
    expect(page.locator("#acknowledge-all")).to_have_text("Acknowledge ticked (1)")
    site.send(faulty, rec(3, inputs=8))
    expect(page.locator("#alerts .repeats")).to_have_text("2×")
    page.click("#acknowledge-all")
    until(lambda: site.items("/alerts?acknowledged=true"))
    assert [alert["vehicle"] for alert in site.items("/alerts?acknowledged=false")] == [faulty_id, real_id]


def test_clicking_the_count_of_a_yard_opens_the_chooser(site, visit):
    site.serve()
    for number in range(4):
        site.send(site.vehicle(f"Van {number}")[1], basic(HERE))
    page = visit(site, path=VIEW)
    until(lambda: colour_at(page, -17, -13) == [27, 35, 44, 255])
    box = page.locator("#map").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2 - 11.5, box["y"] + box["height"] / 2 - 12.5)
    expect(page.locator(".chooser button")).to_have_count(4)

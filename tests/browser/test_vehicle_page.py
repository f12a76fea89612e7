"""A dispatcher's slips on a vehicle's page, and how they are put right."""

from playwright.sync_api import expect

from tests.browser.test_pages import AXE


def test_a_mistyped_reading_is_questioned_and_corrected_and_mark_done_is_undone(site, visit):
    van, _ = site.serve().vehicle("Plough")
    driver = site.api("/drivers", {"name": "Early shift"})["id"]
    site.api(f"/vehicles/{van}/shifts", {"driver": driver, "started_at": "2026-03-03T05:00:00Z"})
    site.api(f"/vehicles/{van}/readings", {"at": "2026-03-03T05:00:00Z", "odometer_km": 14_980, "engine_h": 812})
    site.api(f"/vehicles/{van}/services", {"name": "Oil", "due_km": 15_000, "every_km": 10_000})
    page = visit(site, path=f"/vehicles/{van}")
    page.on("dialog", lambda dialog: dialog.accept())
    services = page.get_by_label("Services")

    page.fill("#id_odometer_km", "1499")
    page.get_by_role("button", name="Add a reading").click()
    expect(page.get_by_role("alert")).to_contain_text("from 14,980 km")
    page.get_by_label("Yes, save it all the same").check()
    page.get_by_role("button", name="Add a reading").click()
    page.get_by_role("button", name="Mark done").dblclick()
    expect(services).to_contain_text("11499")

    page.get_by_label("Readings").get_by_role("link", name="Correct").first.click()
    page.fill("#id_odometer_km", "14990")
    page.evaluate(AXE.read_text())
    assert page.evaluate("axe.run().then((found) => found.violations.map((each) => each.id))") == []
    page.press("#id_odometer_km", "Enter")
    expect(services).to_contain_text("24990")
    page.get_by_role("button", name="Undo").click()
    expect(services).to_contain_text("Due soon")

    page.get_by_label("Shifts").get_by_role("link", name="Correct").click()
    page.get_by_role("button", name="Delete").click()
    expect(page.get_by_text("Deleted Early shift, Plough.")).to_be_visible()

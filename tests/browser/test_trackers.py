from playwright.sync_api import expect

from tests.harness.services import spare_port
from tests.harness.trackers import query


def test_from_pairing_a_phone_to_sharing_it_in_another_sites_frame(site, visit, webhook):
    site.serve(links=[f"phone://127.0.0.1:{spare_port()}"])
    van = site.api("/vehicles", {"name": "<i>Van</i>", "period_s": 600})["id"]
    page = visit(site, path=f"/admin/vehicles/{van}")
    page.get_by_role("link", name="Pair a phone").click()
    page.get_by_role("button", name="Pair a phone").click()
    expect(page.get_by_alt_text("QR code")).to_be_visible()
    assert site.http.post(f"{page.locator('code.hex').first.inner_text()}?{query(batt=40, alarm='sos')}").ok

    page.goto(f"{site.url}/?vehicle={van}")
    expect(page.locator("#facts")).to_contain_text("Battery40 %")
    expect(page.locator("#facts")).not_to_contain_text("Base station")
    expect(page.locator("#lamps li")).to_have_count(0)
    expect(page.locator("#alerts")).to_contain_text("SOS")

    page.goto(f"{site.url}/admin/shares/add")
    page.fill("#id_name", "Town hall")
    page.get_by_label("<i>Van</i>").check()
    page.get_by_role("button", name="Save").click()
    webhook.body, webhook.headers = page.locator("code.hex").first.inner_text().encode(), {"Content-Type": "text/html"}
    visitor = page.context.browser.new_page()
    visitor.goto(f"http://127.0.0.1:{webhook.server_port}/")
    frame = visitor.frame_locator("iframe")
    expect(frame.locator(".leaflet-tooltip")).to_have_text("<i>Van</i>")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Revoke").click()
    expect(frame.locator("#stale")).to_have_text("This link has ended.")
    expect(frame.locator(".leaflet-tooltip")).to_have_count(0)

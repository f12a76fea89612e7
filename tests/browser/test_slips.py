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
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#toast")).to_contain_text("The list has just moved")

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

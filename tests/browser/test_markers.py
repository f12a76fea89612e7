"""The map's drawing and the fleet's state, fed directly inside a real page."""

import pytest

BLUE, RED, NOTHING = [29, 95, 168, 255], [210, 31, 38, 255], [0, 0, 0, 0]

# A map of 800 by 600 whose middle is a crowd, with `others` added at their pixels. Clicks go to `window.picked`.
CROWDED_MAP = """async (others) => {
    const { VehicleLayer } = await import("/static/tracking/js/map/vehicle-layer.js");
    const holder = Object.assign(document.createElement("div"), { id: "crowded" });
    holder.style.cssText = "position: fixed; left: 0; top: 0; width: 800px; height: 600px; z-index: 9999";
    document.body.append(holder);
    const layer = new VehicleLayer(L.map(holder).setView([0, 0], 10));
    const mark = ([label, status, x, y]) =>
        ({ label, status, x: 0.5 + (x - 400) / 2 ** 18, y: 0.5 + (y - 300) / 2 ** 18, azimuth_deg: 0 });
    layer.marks = [...others, ...Array(500).fill(["", "moving", 400, 300])].map(mark);
    layer.onpick = ({ label }) => (window.picked = label);
    layer.redraw();
    await new Promise(requestAnimationFrame);
}"""

# Returns what `read` makes of the vehicle "A" after each of the frames.
FLEET = """async ([frames, read]) => {
    const fleet = new (await import("/static/tracking/js/state/fleet.js")).Fleet();
    return frames.map((frame) => {
        if (frame.fields) fleet.snapshot({ last: true, groups: {}, profiles: {}, ...frame });
        else fleet.update(frame.rows);
        return structuredClone(read.map((name) => fleet.vehicles.get("A")[name]));
    });
}"""
VAN = {"address": "A", "id": 1, "name": "Van", "plate": "X", "lat": 0, "lon": 0, "speed_kmh": None, "fix_ts": 0}


def update(vehicle):
    return {"rows": [list(vehicle.values())]}


def snapshot(vehicle):
    return {"fields": list(vehicle)} | update(vehicle)


@pytest.mark.parametrize("density", [1, 3])
def test_a_crowd_is_cut_at_the_edges_with_trouble_on_top(site, visit, density):
    page = visit(site.serve(), device_scale_factor=density)
    corners = [["", "moving", 0, 0], ["", "moving", 799, 599]]
    page.evaluate(CROWDED_MAP, [["", "radio_lost", 400, 300], ["Edge", "radio_lost", 0, 100], *corners])

    def colour(x, y):
        script = """(canvas, at) => [...canvas.getContext("2d")
            .getImageData(...at.map((pixels) => (pixels * canvas.width) / 800), 1, 1).data]"""
        return page.locator("#crowded canvas").evaluate(script, [x, y])

    assert [colour(0, 0), colour(799, 599)] == [BLUE, BLUE]
    assert [colour(400, 295), colour(0, 95)] == [RED, RED]
    assert [colour(798, y) for y in range(95, 105)] == [NOTHING] * 10
    page.mouse.click(5, 102)
    assert page.evaluate("picked") == "Edge"


def test_a_vehicle_follows_its_rows(site, visit):
    page = visit(site.serve())
    drive = [snapshot(VAN), *(update(VAN | {"lon": 9 * n, "fix_ts": n}) for n in range(1, 11))]
    parked = update(VAN | {"lon": 90, "fix_ts": 11, "name": "Bus", "plate": "1A2 3456"})
    *_, driving, stopped = page.evaluate(FLEET, [[*drive, parked], ["status", "words", "trail"]])
    assert driving[:2] == ["moving", "van x a"]
    assert driving[2][::2] == pytest.approx([0.5 + n / 40 for n in range(2, 10)])
    assert stopped[:2] == ["stopped", "bus 1a23456 a"]

    upgraded = snapshot({"address": "A", "new": 7} | VAN | {"lat": 50})
    seen = page.evaluate(FLEET, [[snapshot(VAN), upgraded], ["label", "lat"]])
    assert seen == [["Van", 0], ["Van", 50]]

"""The dashboard in Chromium, against a controller and real switches."""

import re
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.e2e.scenes import GROUP, create, lab_fixtures, ladder, stream
from tests.e2e.support import need
from treecast.testbed.waiting import wait_for

TOKEN = "open-sesame"
TIMEOUT_MS = 60_000
_QUIET = "gpu", "quic", "background-networking", "component-update", "sync"

shared_lab, lab = lab_fixtures(
    ladder(), lambda: need(chromium="chromium"), rate_mbps=20, settings={"TREECAST_TOKEN": TOKEN}
)


@pytest.fixture(scope="module")
def browser(shared_lab):
    for host in shared_lab.hosts.keys() - {"h5"}:  # which is left unheard of
        shared_lab.announce(host)
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in _QUIET]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def locked_page(browser, lab):
    """The test fails on a script's error, a breach of the page's policy, or a foreign request."""
    faults, lines, urls = [], [], []
    with ExitStack() as cleanup:
        context = browser.new_context(viewport={"width": 1280, "height": 900})
        cleanup.callback(context.close)
        context.set_default_timeout(TIMEOUT_MS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lines.append)
        page.on("request", lambda request: urls.append(request.url))
        page.goto(lab.controller.url)
        yield page
    faults += [line.text for line in lines if line.type == "error"]
    assert not [fault for fault in faults if "Failed to load resource" not in str(fault)]
    assert all(url.startswith(lab.controller.url) for url in urls)


@pytest.fixture
def page(locked_page, lab):
    unlock(locked_page, TOKEN)
    expect(locked_page.locator("#map .switch")).to_have_count(len(lab.switches))
    return locked_page


def unlock(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def on_map(page, kind, title):
    titled = page.locator("title", has_text=re.compile(rf"^\w+ {title}(,|$)"))
    return page.locator(f"#map .{kind}").filter(has=titled)


def click(page, shape):
    """Click the middle of a shape, on whatever is drawn over it."""
    box = shape.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def click_host(page, label):
    click(page, on_map(page, "host", label).locator(".dot"))


def drawn_forest(page):
    """Return the colour of each link that a stream is drawn on."""
    read = (
        "all => all.map(g => [g.dataset.link, getComputedStyle(g.querySelector('.line')).stroke])"
    )
    return dict(page.locator("#map .branch").evaluate_all(read))


def wait_until_drawn(page, session):
    links = [*session["forest"]["links"], *(session["feed"] or {"links": []})["links"]]
    ids = {link["id"] for link in links}
    wait_for(lambda: drawn_forest(page).keys() == ids, "the forest to be drawn", 60)


def places(page):
    read = "all => all.map(g => g.getAttribute('transform'))"
    return page.locator("#map .switch").evaluate_all(read)


def the_session(lab):
    [session] = lab.api.sessions()
    return session


def test_click_hosts_compare_and_install(lab, page):
    press(page, "New session")
    for label in ("10.0.0.1", "10.0.0.3", "10.0.0.4", "s5:1", "10.0.0.4"):
        click_host(page, label)
    page.get_by_label("Host", exact=True).fill("10.0.0.8")
    press(page, "Add")
    page.get_by_label("Group").fill(GROUP)
    page.get_by_label("Reserve").fill("5")
    page.get_by_label("Protection").select_option("link")
    page.get_by_label("join by IGMP").check()
    page.get_by_label("Hops, each path").fill("3")
    expect(page.get_by_role("alert")).to_contain_text("10.0.0.8")
    page.get_by_label("Hops, each path").fill("")

    press(page, "Compare algorithms")
    comparison = page.get_by_role("dialog", name="Compare algorithms")
    expect(comparison.get_by_role("status")).to_contain_text("best first")
    cards = comparison.locator(".card")
    expect(cards.filter(has_text="exact")).to_contain_text(re.compile("best.*Cost6"))
    expect(cards.filter(has_text="spt")).to_contain_text(re.compile(r"\+16.7%.*Cost7"))
    expect(comparison).to_contain_text("Needs tree bounds")
    assert not list(lab.api.sessions())
    press(comparison, "Choose exact")
    page.get_by_label("Loss, %, each path").fill("99.5")
    press(page, "Create")

    expect(page.get_by_role("region", name=GROUP)).to_contain_text("3 of 3 served")
    session = the_session(lab)
    assert session["destinations"] == ["10.0.0.3", "0000000000000005:1", "10.0.0.8"]
    chosen = {"algorithm": "exact", "bandwidth_mbps": 5, "protection": "link", "igmp": True}
    assert chosen.items() <= session.items() and session["path_bounds"] == {"loss": 0.995}
    wait_until_drawn(page, session)
    expect(page.locator("#map .detour")).not_to_have_count(0)
    with stream(lab, "h1", "h3 h8", watchers="h4 h5") as packets:
        packets.wait_until_flowing("h3", "h5", "h8")
        assert packets.reports()["h4"].packets == 0


def test_watch_a_repair(lab, page):
    wait_until_drawn(page, create(lab, "h1", "h3"))
    before, cable = places(page), on_map(page, "link", "s2–s3")
    with stream(lab, "h1", "h3") as packets:
        expect(page.locator("#session")).to_contain_text("flowing")
        expect(cable.locator("title")).to_contain_text(re.compile(r"[\d.]+ Mbit/s, [\d.]+% of"))
        lab.cable("s2", "s3").down()
        expect(page.locator("#map .branch.new")).not_to_have_count(0)
        packets.wait_until_flowing()
    expect(cable).to_have_class(re.compile("down"))
    expect(page.get_by_role("log")).to_contain_text("Link s2–s3 went down: rerouted in")
    wait_until_drawn(page, the_session(lab))
    assert places(page) == before

    lab.stop_switch("s3")
    expect(on_map(page, "switch", "s3")).to_have_class(re.compile("down"))
    expect(page.locator("#session .fault")).to_contain_text(re.compile("10.0.0.3 .*s3"))
    expect(page.locator("#map .unreachable")).to_have_count(1)
    page.reload()
    expect(page.locator("#session")).to_contain_text("degraded")
    expect(on_map(page, "switch", "s3")).to_have_class(re.compile("down"))
    expect(cable).to_have_class(re.compile("down"))
    expect(page.get_by_role("log")).to_contain_text("Link s2–s3 went down: rerouted in")
    assert places(page) == before


def test_a_stray_stream_is_carried_by_one_click_and_traced_by_another(lab, page):
    with stream(lab, "h1", "h3", group="239.4.4.4") as packets:
        press(page, "Make a session of 239.4.4.4")
        packets.wait_until_flowing()
        expect(page.locator("#session")).to_contain_text("1 of 1 served")
        click_host(page, "10.0.0.3")
        expect(page.locator("#inspector")).to_contain_text("delivered from 10.0.0.1")
        click_host(page, "10.0.0.4")
        expect(page.locator("#inspector")).to_contain_text("has not joined 239.4.4.4")


def test_stripes_and_a_second_copy_are_drawn(lab, page):
    session = create(lab, "h1", "h6", stripes=2)
    expect(page.locator("#session")).to_contain_text(f"{session['stripes'][1]['group']}50%")
    wait_for(lambda: len(set(drawn_forest(page).values())) == 2, "both stripes to be drawn")
    press(page, "Edit")
    page.get_by_label("Stripes").fill("1")
    page.get_by_label("Protection").select_option("dual")
    page.get_by_label("Second address").fill("239.1.1.2")
    press(page, "Apply")
    expect(page.locator("#session")).to_contain_text("Second copydisjoint")
    expect(page.locator("#map .branch.of-backup")).to_have_count(3)


def test_trees_are_coloured_by_source_and_names_stay_text(lab, page):
    name = '<img src=x onerror="document.title=1"></bdi>'
    session = create(lab, "h1 h6", "h4 h7", origin=lab.ip("h2"), name=name)
    wait_until_drawn(page, session)
    colours = drawn_forest(page)
    links = [*session["forest"]["links"], *session["feed"]["links"]]
    pairs = {(link["source"], colours[link["id"]]) for link in links}
    assert len(pairs) == len(set(colours.values())) == 3

    expect(page.get_by_role("heading", name=name)).to_be_visible()
    expect(page.get_by_role("log")).to_contain_text(name)
    press(page, "Delete")
    expect(page.get_by_role("dialog")).to_contain_text(name)
    expect(page.locator("img")).to_have_count(1)
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_role("navigation")).to_contain_text("No sessions yet")
    assert not list(lab.api.sessions()) and not drawn_forest(page)


def test_join_leave_edit_and_drain(lab, page):
    wait_until_drawn(page, create(lab, "h1", "h2", name="feed"))
    panel, inspector = page.locator("#session"), page.locator("#inspector")
    click_host(page, "10.0.0.3")
    press(inspector, "Join")
    expect(panel).to_contain_text("2 of 2 served")
    press(panel, "Remove destination 10.0.0.2")
    expect(panel).to_contain_text("1 of 1 served")
    panel.get_by_label("Host", exact=True).fill("s9:1")
    press(panel, "Join")
    expect(panel.get_by_role("alert")).to_contain_text("s9:1 is on no connected switch")
    expect(panel.get_by_label("Host", exact=True)).to_have_value("s9:1")

    press(panel, "Edit")
    page.get_by_label("Name", exact=True).fill("news")
    lab.api.join(the_session(lab)["id"], lab.ip("h6"))  # by somebody else, meanwhile
    press(page, "Apply")
    expect(page.get_by_role("heading", name="news")).to_be_visible()
    assert the_session(lab)["destinations"] == lab.ips("h3", "h6")

    click(page, on_map(page, "link", "s1–s2").locator(".cable"))
    inspector.get_by_label("Loss").fill("0.7")
    press(inspector, "Set values")
    cable = lab.cable("s1", "s2")
    wait_for(lambda: lab.discovered()[cable]["loss"] == 0.007, "the loss to be set")
    expect(inspector).to_have_attribute("aria-busy", "false")
    press(inspector, "Drain")
    expect(on_map(page, "link", "s1–s2")).to_have_class(re.compile("drained"))
    link = lab.discovered()[cable]
    assert link["set"] == ["capacity_mbps", "drained", "loss"]
    wait_for(lambda: link["id"] not in drawn_forest(page), "the forest to leave the link")


def test_the_keyboard_is_enough(lab, page):
    keys, readout = page.keyboard, page.locator(".readout")

    def tab_to(text):
        for _ in range(40):
            keys.press("Tab")
            if page.evaluate("document.activeElement.textContent") == text:
                return keys.press("Enter")
        pytest.fail(f"Tab never reaches {text}")

    for key in ("c", "m", "n", "Enter"):
        keys.press(key)
    expect(readout).to_have_text("source 10.0.0.1")
    for arrow in ("ArrowRight", "ArrowLeft", "ArrowDown", "ArrowUp"):
        keys.press(arrow)
        if (switch := readout.inner_text()) != "Switch s1":
            break
    keys.press("n")
    keys.press("Enter")
    tab_to("Create")
    expect(page.locator("#session")).to_be_focused()
    assert switch == f"Switch s{int(the_session(lab)['forest']['links'][-1]['dst'], 16)}"

    keys.type("/s6-s3\n")
    expect(page.get_by_role("region", name="Link s3–s6")).to_be_focused()
    tab_to("Drain")
    expect(page.get_by_role("button", name="Undrain")).to_be_focused()
    keys.press("Escape")
    expect(page.get_by_role("application")).to_be_focused()

    whole = on_map(page, "switch", "s1").bounding_box()
    keys.press("+")
    assert on_map(page, "switch", "s1").bounding_box()["width"] > whole["width"]
    keys.press("0")
    assert on_map(page, "switch", "s1").bounding_box() == whole


def test_token_theme_and_a_controller_that_goes_away(lab, locked_page):
    page = locked_page
    unlock(page, "wrong")
    expect(page.get_by_role("alert")).to_have_text("The controller refused that token.")
    unlock(page, TOKEN)
    expect(page.locator("#connection")).to_have_text("Live")

    def background():
        return page.evaluate("getComputedStyle(document.body).backgroundColor")

    light = background()
    page.emulate_media(color_scheme="dark")
    assert background() != light
    press(page, "Switch between light and dark")
    page.reload()
    expect(page.locator("#connection")).to_have_text("Live")
    assert background() == light

    before = places(page)
    lab.controller.kill()
    expect(page.get_by_role("alert")).to_contain_text("The controller does not answer")
    assert places(page) == before
    lab.controller.start()
    expect(page.locator(".tallies")).to_contain_text("7 switches8 links")
    expect(page.get_by_role("alert")).to_have_count(0)
    assert places(page) == before

"""The page, in Chromium."""

import re

import pytest

from lxauth.text.spelling import printable
from tests.render.access_review.hostile import GROUPS, PEOPLE, PROJECT, hostile_world
from tests.support.worlds import World

PHONE = {"viewport": {"width": 360, "height": 720}}

TAKERS = {"ana", "ci", "eli", "gus", "hal", "old-lab", "old-web"}
"""Those in the demo who can take the server."""


def many_projects():
    names = [f"p{number}" for number in range(12)]
    world = World().add("project", *names, project="").add("instance", *(f"c{n}" for n in range(9)), project="p3")
    grants = (f"instance c{n} user project=p3" for n in range(8))
    return world.group("crew", "project p3 can_view", *grants).identity("quinn", "crew")


def shown(page):
    names = page.locator("#map tbody tr:visible th a").all_inner_texts()
    assert page.locator("#people article:not([hidden]) h3").all_text_contents() == names
    return {name.partition("/")[2].partition("@")[0] for name in names}


def cell(page, who, place):
    return page.locator("#map tr", has_text=who).locator("a.cell", has_text=re.compile(f"^{place} "))


def test_the_map_has_each_rows_words_under_its_project(opened, cli):
    page = opened()
    assert page.locator("h2").all_inner_texts()[:2] == ["Summary", "Who can do what"]
    assert page.locator(".figures dd").all_inner_texts() == ["20", "4", "11", "17"]
    header, *lines = page.eval_on_selector_all("#map tr", "rows => rows.map(r => [...r.cells].map(c => c.innerText))")
    drawn = {line[0].split()[0]: dict(zip(header, line, strict=False)) for line in lines}
    rows = [row for row in cli("review --demo -f json").json["rows"] if row["project"] and row["can"]]
    assert len(rows) > 20
    for row in rows:
        assert set(drawn[row["subject"]][row["project"]].split("; ")[0].split(", ")) == {*row["can"], *row["can_get"]}
    assert drawn["tls/ci"]["vault"] == "read, enter"  # It holds nothing there, and can take the host.


def test_search_and_filters(opened):
    page = opened()
    everybody = shown(page)
    page.fill("#search", "DBAS vault")
    assert shown(page) == {"dev", "backup-bot"}
    assert "2 of 21" in page.inner_text("#shown")
    page.fill("#search", "vault")
    assert {"dev", "root-laptop"} <= shown(page) < everybody  # An administrator is in every project.
    page.fill("#search", "")
    page.select_option("#project", label="vault")
    page.select_option("#word", "enter")  # Dev enters in web, and only runs in vault.
    assert shown(page) == {"ida", "cleo", "it", "old-admin", "root-laptop", *TAKERS}
    page.select_option("#project", "")
    page.select_option("#word", "")
    assert shown(page) == everybody
    page.select_option("#flag", "climber")
    assert shown(page) == TAKERS


def test_by_keyboard_from_the_search_to_the_saved_file(opened):
    page = opened()
    page.focus("#search")
    page.keyboard.type("backup-bot")
    for _ in range(5):
        page.keyboard.press("Tab")
    assert page.locator(":focus").inner_text() == "see, run, read"
    page.keyboard.press("Enter")
    assert "by group dbas" in page.inner_text("dialog .chosen").lower()
    for key in ("Tab", "ArrowDown", "Escape"):
        page.keyboard.press(key)
    assert page.locator(":focus").inner_text() == "see, run, read"
    page.locator("#people article:visible input[value=remove]:checked").wait_for()
    for _ in range(12):
        page.keyboard.press("Tab")
        if page.locator("#marks button:focus").count():
            break
    with page.expect_download() as saved:
        page.keyboard.press("Enter")
    assert "identity group remove bearer/backup-bot dbas" in saved.value.path().read_text()


def test_without_javascript_all_is_there_and_a_cell_leads_to_its_detail(opened):
    everything = opened().locator("main").text_content()
    page = opened(java_script_enabled=False)
    for section in ("#summary", "#map table", "#findings", "#people article >> nth=-1"):
        assert page.locator(section).text_content() in everything
    assert not page.is_visible("#filters") and len(shown(page)) == 21
    cell(page, "dev@", "web").click()
    assert "see, enter: instance db" in page.inner_text(":target")


@pytest.mark.parametrize("world", [World, hostile_world, many_projects])
def test_nothing_sticks_out_at_phone_width(opened, world):
    page = opened(world(), "--details", **PHONE)
    wide = """() => [...document.querySelectorAll("body *")]
        .filter((one) => one.getBoundingClientRect().right > innerWidth).map((one) => one.outerHTML.slice(0, 80))"""
    assert page.evaluate(wide) == []
    cell(page, "dev@", "web").click()
    assert cell(page, "dev@", "web").inner_text() == "web see, run, read, enter"
    assert page.is_visible("dialog .chosen") and page.evaluate(wide) == []


def test_print_has_everybody_and_no_controls(opened):
    page = opened()
    cell(page, "dev@", "web").click()
    page.check("dialog input[value=keep] >> nth=0")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) in range(4, 14)
    page.emulate_media(media="print")
    assert len(shown(page)) == 21
    assert [one for one in ("nav", "#filters", "#marks", "dialog") if page.is_visible(one)] == []
    assert page.locator("#people input:checked").count() == 1


def test_hostile_names_are_only_text(opened):
    page = opened(hostile_world())
    text = page.locator("main").text_content()
    assert [name for name in (*GROUPS, *PEOPLE, PROJECT) if printable(name) not in text] == []
    assert "\u202e" not in text
    page.fill("#search", "</script>")
    page.click("#map tr:visible a.cell")
    assert page.inner_text("dialog h3") == f"tls/{PEOPLE[0]}"
    assert page.evaluate("window.owned") is None
    assert (page.locator("script").count(), page.locator("img, [onclick], [onerror]").count()) == (2, 0)


def test_the_policy_stops_a_script_or_an_image_that_got_in(opened):
    page = opened()
    stopped = page.evaluate("""() => new Promise((done) => {
        const stopped = [];
        document.addEventListener("securitypolicyviolation", (event) => {
            if (stopped.push(event.effectiveDirective) === 2) done(stopped.sort());
        });
        document.body.append(Object.assign(document.createElement("script"), {text: "window.owned = 1"}));
        document.body.append(Object.assign(document.createElement("img"), {src: "beside-the-page.png"}));
    })""")
    assert (stopped, page.evaluate("window.owned")) == (["img-src", "script-src-elem"], None)
    page.faults.clear()


def test_with_many_projects_the_map_lists_only_what_is_there(opened):
    page = opened(many_projects())
    assert page.locator("#map tr", has_text="quinn").locator("a.cell").all_inner_texts() == ["p3 see, read, enter"]
    assert cell(page, "fay@", "12 projects").count() == 1  # In the other four she can read, too.
    page.select_option("#project", label="p3")
    assert shown(page) == {"quinn", "fay", "cleo", "it", "old-admin", "root-laptop", *TAKERS}
    cell(page, "quinn", "p3").click()
    page.click("dialog .more a")
    assert "c0, c1, c2, c3, c4, c5, c6, c7" in page.inner_text(":target") and not page.is_visible("dialog")


def test_a_crowd_comes_a_part_at_a_time_but_is_searched_and_printed_whole(opened):
    world = World()
    for number in range(110):
        world.identity(f"worker{number:03}", "deploy")
    count = "() => [...document.querySelectorAll('tbody tr, article')].filter((x) => x.checkVisibility()).length / 2"
    assert opened(world, java_script_enabled=False).evaluate(count) == 131
    page = opened(world)
    assert page.evaluate(count) == 100
    page.emulate_media(media="print")
    assert page.evaluate(count) == 131
    page.emulate_media(media="screen")
    page.fill("#search", "worker109")
    assert shown(page) == {"worker109"}
    page.fill("#search", "")
    page.click("#map >> text=Show more (31 to go)")
    assert page.evaluate(count) == 131 and not page.is_visible(".further")


def test_what_is_unknown_comes_first(opened):
    page = opened(World("5.21.7"))
    assert "IdP groups are not known" in page.inner_text("#summary .incomplete")
    assert "perhaps see, run, enter" in page.locator("#map tr", has_text="ben@").inner_text()

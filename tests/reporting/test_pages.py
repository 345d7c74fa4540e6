import pytest

from apnealab.report.drawing import panels, spread_labels
from apnealab.report.pages import Chapter, Report, Section, Table, write_pages

from support import LAPTOP, PHONE, ROOT

HOSTILE = "<img src=x onerror=alert(1)> | *a* [b](c)"
ROWS = [
    {"model": "ten", "kappa": "-0.100 (-0.300 to +0.200)", "minutes": "10,064", "log loss": "0.1"},
    {"model": HOSTILE, "kappa": "n/a", "minutes": "900", "log loss": "0.4"},
    {"model": "two ¶", "kappa": "0.500 (0.400 to 0.600)", "minutes": "2,000", "log loss": "0.3"},
    {"model": "one", "kappa": "-0.700", "minutes": "1,000,000", "log loss": "0.2"},
]


@pytest.fixture
def pages(tmp_path):
    answer = Section("best", "Which?", HOSTILE, lead="It is one ‡.", see=["board", "left-empty"])
    board = Section("board", "Leaderboard", "", [Table("", ROWS)])
    write_pages(
        Report("", "", Chapter("finding", "Answers", "", [answer]), [], [Chapter("all", "All", "", [board])]), tmp_path
    )
    return tmp_path


def test_markdown_explains_only_the_marks_that_it_shows_and_keeps_text_as_text(pages):
    paper, board = (pages / "README.md").read_text(), (pages / "tables/board.md").read_text()
    assert ("‡ Tuned again" in paper, "¶" in paper, "¶ Few people" in board, "‡" in board) == (True, False, True, False)
    assert "‡ Tuned again" in (pages / "tables/finding.md").read_text()
    assert r"\<img src=x onerror=alert(1)\> \| \*a\* \[b\](c)" in board
    assert "(tables/board.md)" in paper
    assert "left-empty" not in paper


def test_a_link_opens_the_appendix_whose_tables_sort_by_their_numbers(pages, browser):
    tab = browser.new_page(**LAPTOP)
    tab.goto((pages / "index.html").as_uri())
    assert not tab.locator("table").is_visible()
    tab.get_by_role("navigation").get_by_role("link", name="Leaderboard").click()

    def sorted_by(column):
        tab.get_by_role("button", name=column).click()
        return tab.locator("td:first-child").all_inner_texts()

    assert sorted_by("kappa") == ["two ¶", "ten", "one", HOSTILE]
    assert sorted_by("kappa") == ["one", "ten", "two ¶", HOSTILE]
    assert sorted_by("minutes") == ["one", "ten", "two ¶", HOSTILE]
    assert sorted_by("log loss") == ["ten", "one", "two ¶", HOSTILE]


@pytest.fixture
def long_page(tmp_path):
    rows = [{"model": name, "found": count, "nights": count} for name, count in (("a", "12 of 25"), ("b", "2 of 2"))]
    boards = [Table(f"Board {number}", rows) for number in range(20)]
    paper = Chapter("answers", "Answers", "", [Section(f"s{at}", f"Part {at}", "Text. " * 900) for at in range(5)])
    appendix = [Chapter("all", "All", "", [Section(name, name, "", boards) for name in ("first", "second")])]
    write_pages(Report("", "", paper, [], appendix), tmp_path)
    return tmp_path / "index.html"


@pytest.mark.parametrize(("start", "goal"), [("s3", "Part 1"), ("second.9", "first")])
def test_on_a_phone_back_returns_from_the_contents_to_the_place_that_was_read(long_page, browser, start, goal):
    tab = browser.new_page(**PHONE)
    tab.goto(f"{long_page.as_uri()}#{start}")
    tab.evaluate("scrollBy(0, 130)")
    place = f"Math.round(document.getElementById('{start}').getBoundingClientRect().top)"
    entry, before = tab.get_by_role("navigation").get_by_role("link", name=goal), tab.evaluate(place)
    assert not entry.is_visible()
    tab.get_by_text("Contents").click()
    entry.click()
    assert not entry.is_visible()
    assert tab.evaluate(place) != before
    tab.go_back()
    tab.wait_for_function(f"Math.abs({place} - {before}) < 2", timeout=5000)


def test_many_boards_have_an_index_and_counts_sort_by_their_share(long_page, browser):
    assert "- [Board 7](#board-7)" in (long_page.parent / "tables/first.md").read_text()
    tab = browser.new_page(**LAPTOP)
    tab.goto(f"{long_page.as_uri()}#first")
    tab.get_by_role("link", name="Board 7").click()
    assert tab.locator(":target").inner_text() == "Board 7"
    board = tab.locator(":target + div")
    for column, order in (("found", ["b", "a"]), ("nights", ["a", "b"])):
        board.get_by_role("button", name=column).click()
        assert board.locator("td:first-child").all_inner_texts() == order


def test_a_print_shows_the_appendix(pages, browser):
    tab = browser.new_page(**LAPTOP)
    tab.goto((pages / "index.html").as_uri())
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert tab.locator("table").is_visible()
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    assert not tab.locator("table").is_visible()


def test_labels_cover_no_point_and_no_other_label():
    _, grid = panels(1, size=(5, 4))
    points = [(f"a long name {number}", number % 4 / 20, number // 4 / 50) for number in range(16)]
    grid[0, 0].set(xlim=(-0.5, 0.5), ylim=(-0.5, 0.5))
    spread_labels(grid[0, 0], points)
    boxes = [text.get_window_extent() for text in grid[0, 0].texts if text.get_text()]
    dots = grid[0, 0].transData.transform([point[1:] for point in points])
    assert [box.count_contains(dots) for box in boxes] == [0] * 16
    assert [box.padded(-0.5).count_overlaps(boxes) for box in boxes] == [1] * 16


@pytest.mark.parametrize("device", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_the_published_page_fits_the_screen_and_needs_no_other_file(browser, device):
    tab, asked, errors = browser.new_page(**device), [], []
    tab.on("request", lambda request: asked.append(request.url))
    tab.on("pageerror", lambda error: errors.append(error))
    tab.goto(address := (ROOT / "reports/index.html").as_uri())
    tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert (asked, errors) == ([address], [])
    assert tab.evaluate("document.documentElement.scrollWidth") == device["viewport"]["width"]
    assert tab.evaluate("[...document.images].every(image => image.width <= image.parentElement.clientWidth)")
    assert tab.evaluate("[...document.links].filter(link => !document.getElementById(link.hash.slice(1))).length") == 0
    names = tab.evaluate("[...document.querySelectorAll('[id]')].map(part => part.id)")
    assert len(names) == len(set(names)) > 30

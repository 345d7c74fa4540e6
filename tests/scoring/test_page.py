import re
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from apnealab.core.recording import Signal
from apnealab.core.severity import ahi_text
from apnealab.formats.channels import UNKNOWN_DATE
from apnealab.models.ahi import AhiScale
from apnealab.scoring import score_night
from apnealab.scoring.clock import Clock
from apnealab.scoring.models import load_model
from apnealab.scoring.page import Scale, page
from apnealab.scoring.summary_text import NOTICE, interval_basis, severity_words

import exports
from support import LAPTOP, PHONE, changed, simulated_night

START = datetime(2024, 3, 15, 22, 30)
WHOLE_NIGHT = "22:30:00 to 06:30:00 (8 h 0 min)"
GAP_S = (7200, 7800)
SCALE = AhiScale(
    per_apnea_minute=1, oximetry_share=0, below=1, above=1.5, confidence=0.9, nights_with_ahi=11, nights_by_proxy=0
)


def model_with(scale, name="apnealab-spo2"):
    model = load_model(name)
    return replace(model, training=changed(model.training, ahi=scale))


def with_summary(night, **updates):
    return replace(night, summary=night.summary | updates)


def with_start(night, start):
    return replace(night, _channel=replace(night._channel, start=start))


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    spo2 = simulated_night(minutes=480, burden=0.7, fall_per_s=0.3).spo2(1)
    spo2[slice(*GAP_S)] = 0
    rows = (f"{START + timedelta(seconds=second)},{value:.0f}\n" for second, value in enumerate(spo2))
    path = tmp_path_factory.mktemp("page") / "night.csv"
    path.write_text("time,spo2\n" + "".join(rows))
    return score_night(path, model=model_with(SCALE))


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a night's page. The test fails if the page logs anything, or asks for anything but itself."""
    tabs, complaints = [], []

    def visit(night, device=LAPTOP, scripts=True):
        path = tmp_path / f"{len(tabs)}.html"
        path.write_bytes(page(night))
        tabs.append(tab := browser.new_page(**device, java_script_enabled=scripts, timezone_id="Asia/Kolkata"))
        tab.on("console", lambda message: complaints.append(message.text))
        tab.on("pageerror", lambda error: complaints.append(error))
        tab.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        tab.goto(path.as_uri())
        if scripts:
            tab.locator("#zoomed").scroll_into_view_if_needed()
        return tab

    yield visit
    for tab in tabs:
        tab.close()
    assert complaints == []


def point(tab, share, selector="#zoomed .signal"):
    box = tab.locator(selector).bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def drag(tab, start, end, selector="#zoomed .signal"):
    tab.mouse.move(*point(tab, start, selector))
    tab.mouse.down()
    tab.mouse.move(*point(tab, end, selector), steps=3)
    tab.mouse.up()


def touch(tab, *moments):
    """Each moment is the shares of the chart's width that fingers are at."""
    session = tab.context.new_cdp_session(tab)
    kinds = ["touchStart", *["touchMove"] * (len(moments) - 1), "touchEnd"]
    for kind, shares in zip(kinds, [*moments, []], strict=True):
        fingers = [dict(zip("xy", point(tab, share), strict=True)) for share in shares]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})


def swipe(tab, selector, across, down):
    """One finger, from the element's middle, by so many pixels."""
    session, (x, y) = tab.context.new_cdp_session(tab), point(tab, 0.5, selector)
    for step in range(9):
        finger = {"x": x + across * step / 8, "y": y + down * step / 8}
        session.send(
            "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": [finger]}
        )
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def second_read_out(tab):
    return (datetime.strptime(tab.inner_text("#readout")[:8], "%H:%M:%S") - START).seconds


def lowest_second(night, dip):
    start = int(dip["onset_s"])
    return start + night._trace[1].values[start : start + int(dip["duration_s"])].argmin()


def deepest(night):
    return max(night.desaturations(), key=lambda dip: (dip["depth"], -dip["nadir"]))


def hours_shown(tab):
    """The view's ends, in hours since START."""
    clocks = re.findall(r"(\d\d):(\d\d):(\d\d)", tab.inner_text("#range"))
    return [(int(hour) + int(minute) / 60 + int(second) / 3600 - 22.5) % 24 for hour, minute, second in clocks]


def about(*hours):
    return pytest.approx(hours, abs=0.05)


def tick_labels(tab, chart="#zoomed"):
    return tab.locator(f"{chart} .times span").all_text_contents()


def stretches(tab, chart):
    """The drawn trace: a [point, 2] for each unbroken line."""
    lines = tab.get_attribute(f"{chart} .trace", "d").split("M")[1:]
    return [np.array(re.findall(r"(-?[\d.]+),([\d.]+)", line), dtype=float) for line in lines]


@pytest.mark.parametrize(
    ("start", "clock"),
    [
        (None, Clock(None, None)),
        (UNKNOWN_DATE, Clock(None, None)),
        (UNKNOWN_DATE.replace(second=4), Clock(None, None)),
        (UNKNOWN_DATE.replace(hour=23), Clock(23 * 3600, None)),
        (datetime(2000, 12, 31, 23), Clock(23 * 3600, None)),  # as "31 Dec" is read
        (datetime(2024, 3, 15), Clock(0, date(2024, 3, 15))),
    ],
)
def test_no_clock_or_date_is_made_up(start, clock):
    assert Clock.of(start) == clock


def test_rounding_never_moves_an_ahi_into_another_class():
    assert [ahi_text(ahi) for ahi in (0, 4.4, 4.6, 5, 14.9, 31.7)] == ["0", "4", "4.6", "5", "14.9", "32"]
    assert [Scale.holding(0).place(ahi) for ahi in (0, 5, 10, 30, 60)] == [0, 25, 37.5, 75, 100]


@pytest.mark.parametrize("screening", ["positive", "negative", None])
def test_only_the_night_s_own_verdict_is_in_the_file(night, screening):
    text = page(with_summary(night, screening=screening, screening_reason="Why.")).decode()
    assert set(re.findall("positive|negative|inconclusive", text)) == {screening or "inconclusive"}
    assert ("cannot rule out" in text) == ("Severity:" not in text) == (screening is None)


def test_the_result_leads_and_needs_no_script(visit, night):
    night = with_summary(night, ahi_estimate=22.2, ahi_low=13.8, ahi_high=38.6, warnings=["A warning"])
    tab = visit(night, scripts=False)
    text = tab.inner_text("body")
    parts = ["15 March 2024 at 22:30", "positive", night.summary["screening_reason"], "22 per hour, likely 14 to 39"]
    parts += [
        severity_words(night.summary),
        interval_basis(SCALE),
        "A warning",
        NOTICE,
        "The night",
        "ODI 3%",
        "Hypoxic burden",
    ]
    assert sorted(parts, key=text.index) == parts
    assert tab.is_visible("#whole-night .trace")
    assert tab.locator("button:visible").count() == 0
    assert tick_labels(tab, "#whole-night") == ["00:00", "02:00", "04:00", "06:00"]


@pytest.mark.parametrize("device", [{"viewport": {"width": 1280, "height": 720}}, PHONE])
@pytest.mark.parametrize(
    ("mean_s", "age", "verdict", "words"),
    [
        (1, None, "negative", "this result is for an adult"),
        (1, 7, "inconclusive", "learned from adults"),
        (25, 50, "inconclusive", "SpO2 changes too slowly"),
    ],
)
def test_the_first_screen_has_the_verdict_the_advice_and_any_warning(
    visit, tmp_path, device, mean_s, age, verdict, words
):
    spo2 = simulated_night(minutes=300, burden=0.005, fall_per_s=0.25).spo2(1)
    shown = uniform_filter1d(np.where(spo2 > 0, spo2, np.median(spo2)), mean_s).round()
    (tmp_path / "night.edf").write_bytes(exports.edf(shown))
    night = score_night(tmp_path / "night.edf", age=age)
    tab = visit(night, device)
    tab.evaluate("scrollTo(0, 0)")
    is_warned = mean_s > 1
    parts = ["#verdict", "#reason", "#advice", "#age", *(["#warned"] if is_warned else [])]
    boxes = [tab.locator(part).bounding_box() for part in parts]
    assert all(0 <= box["y"] < box["y"] + box["height"] <= device["viewport"]["height"] for box in boxes)
    assert tab.evaluate("document.documentElement.scrollWidth") == device["viewport"]["width"]
    assert tab.inner_text("#verdict") == verdict
    assert words in " ".join(tab.inner_text(part) for part in parts)
    assert tab.locator("#warnings li").all_inner_texts() == night.summary["warnings"]
    assert bool(night.summary["warnings"]) == is_warned == tab.is_visible("#warned")


def test_a_child_s_scale_has_a_child_s_classes(night):
    text = page(with_summary(night, age=6, result_for="child", ahi_estimate=3, ahi_low=1, ahi_high=9)).decode()
    assert re.findall(r'class="edge".*>(\d+)<', text) == ["0", "1", "5", "10", "20"]
    assert "runs from mild to moderate" in text


@pytest.mark.parametrize("opened_first", [True, False])
def test_the_deepest_dip_scrolls_the_list_to_its_onset_and_lowest_point(visit, night, opened_first):
    tab, dip = visit(night), deepest(night)
    assert night.desaturations().index(dip) > 10  # or it would show without scrolling
    for target in ["#desaturations summary", "#deepest"][:: 1 if opened_first else -1]:
        tab.click(target)
    row, box = (tab.locator(part).bounding_box() for part in ("[aria-current]", "#desaturations ol"))
    assert box["y"] <= row["y"] < row["y"] + row["height"] <= box["y"] + box["height"]
    onset, lowest = (START + timedelta(seconds=int(at_s)) for at_s in (dip["onset_s"], lowest_second(night, dip)))
    for part in ("[aria-current]", "#readout"):
        assert f"onset {onset:%H:%M:%S}, lowest at {lowest:%H:%M:%S}" in tab.inner_text(part)


def test_a_model_without_an_ahi_shows_none(visit, night):
    tab = visit(score_night(night.file, model=model_with(None)))
    assert tab.locator("#estimate").count() == 0
    assert "None" not in tab.inner_text("body")


@pytest.mark.parametrize(
    ("missing", "absent"),
    [
        (["severity"], ["<circle", "Severity:"]),
        (["ahi_low", "ahi_high"], ["likely", "<line", "The interval"]),
        (["ahi_low", "ahi_high", "severity"], ["likely", "<circle", "Severity:"]),
        (["ahi_estimate", "ahi_low", "ahi_high", "severity"], ["Estimated AHI", "<circle"]),
    ],
)
def test_what_the_summary_withholds_is_not_on_the_page(night, missing, absent):
    whole, text = page(night).decode(), page(with_summary(night, **dict.fromkeys(missing))).decode()
    assert [part for part in absent if part in whole and part not in text] == absent
    assert "None" not in text.partition("<script")[0]
    assert ("Estimated AHI" in text) == ("ahi_estimate" not in missing)


@pytest.mark.parametrize(("high", "end"), [(40, "60"), (104, "120")])
def test_the_scale_has_a_labelled_end_beyond_the_interval(night, high, end):
    text = page(with_summary(night, ahi_estimate=35, ahi_low=20, ahi_high=high)).decode()
    assert re.findall(r'class="edge".*>(\d+)<', text) == ["0", "5", "15", "30", end]
    assert float(re.search(r'x2="([\d.]+)%', text)[1]) < 100


def test_the_mouse_zooms_and_moves(visit, night):
    tab = visit(night)
    assert tab.inner_text("#range") == WHOLE_NIGHT
    whole = tab.get_attribute("#zoomed .trace", "d")
    drag(tab, 0.25, 0.125)
    assert hours_shown(tab) == about(1, 2)
    assert {"23:50", "00:00", "00:10"} <= set(tick_labels(tab))
    assert tab.get_attribute("#zoomed .trace", "d") != whole
    assert point(tab, 0, "#window")[0] == pytest.approx(point(tab, 0.125, "#overview")[0], abs=3)

    drag(tab, 0.2, 0.5, "#overview")
    assert hours_shown(tab) == about(3.5, 4.5)
    tab.mouse.move(*point(tab, 0.5))
    tab.keyboard.down("Control")
    tab.mouse.wheel(0, -50)
    tab.wait_for_selector("#range:has-text('(42 min)')")
    tab.keyboard.up("Control")
    assert hours_shown(tab) == about(3.65, 4.35)
    tab.mouse.wheel(0, -50)
    assert hours_shown(tab) == about(3.65, 4.35)


def test_buttons_and_keys_stay_within_the_night(visit, night):
    tab = visit(night)
    for button, hours in [("zoom-in", (2, 6)), ("later", (4, 8)), ("earlier", (2, 6)), ("zoom-out", (0, 8))]:
        tab.click(f"#{button}")
        assert hours_shown(tab) == about(*hours)
    tab.focus("#zoomed")
    for key in ["+", "Shift+ArrowLeft", "Shift+ArrowLeft"]:
        tab.keyboard.press(key)
    assert hours_shown(tab) == about(0, 4)
    for _ in range(10):
        tab.keyboard.press("+")
    assert tab.inner_text("#range") == "00:29:00 to 00:31:00 (2 min)"
    tab.keyboard.press("0")
    assert tab.inner_text("#range") == WHOLE_NIGHT


def test_fingers_zoom_on_a_phone_that_the_page_fits(visit, night):
    tab = visit(replace(night, file=Path("long" * 40)), PHONE)
    assert tab.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    touch(tab, [0.25], [0.5], [0.75])
    assert hours_shown(tab) == about(2, 6)
    touch(tab, [0.25, 0.5], [0.25, 0.6], [0.25, 0.75])
    assert hours_shown(tab) == about(2.5, 4.5)
    tab.touchscreen.tap(*point(tab, 0.5))
    assert "SpO₂" in tab.inner_text("#readout")


def test_the_list_goes_to_a_desaturation_and_the_read_out_is_true(visit, night):
    tab = visit(night)
    tab.mouse.move(*point(tab, np.mean(GAP_S) / (8 * 3600)))
    assert re.fullmatch(r"00:3\d:\d\d · no reading · unscorable minute", tab.inner_text("#readout"))
    tab.click("#desaturations summary")
    tab.locator("#desaturations button").last.click()
    assert tab.locator("#desaturations button").count() == len(night.desaturations())
    last = night.desaturations()[-1]
    start_h, end_h = hours_shown(tab)
    assert start_h < last["onset_s"] / 3600 < end_h < start_h + 0.11
    assert tab.get_attribute("#zoomed .desaturation", "d")
    readout = tab.inner_text("#readout")
    second = second_read_out(tab)
    assert second == lowest_second(night, last)
    assert f"SpO₂ {night._trace[1].values[second]:g}% ·" in readout
    assert f"probability {int(100 * night.probabilities[second // 60])}%" in readout
    assert f"dip of {last['depth']:g} points to {last['nadir']:g}%" in readout


def test_the_list_sorts_and_is_one_stop_for_the_keys(visit, night):
    tab, dips = visit(night), night.desaturations()
    tab.click("#desaturations summary")
    for order, pattern, expected in [
        ("length", r"(\d+) s$", sorted((dip["duration_s"] for dip in dips), reverse=True)),
        ("nadir", r"to ([\d.]+)%", sorted(dip["nadir"] for dip in dips)),
        ("depth", r"of ([\d.]+) points", sorted((dip["depth"] for dip in dips), reverse=True)),
    ]:
        tab.select_option("#order", order)
        labels = tab.locator("#desaturations button").all_text_contents()
        assert [float(re.search(pattern, label)[1]) for label in labels] == expected
    tab.focus("#order")
    for key in ["Tab", "Enter"]:
        tab.keyboard.press(key)
    assert second_read_out(tab) == lowest_second(night, deepest(night))
    for key, place in [("ArrowDown", 1), ("End", -1), ("ArrowDown", -1), ("ArrowUp", -2), ("Home", 0)]:
        tab.keyboard.press(key)
        assert tab.inner_text("[aria-current]:focus") == labels[place]
    assert tab.locator("#desaturations button[tabindex='0']").count() == 1


def test_the_keys_have_a_cursor(visit, night):
    tab, dips = visit(night), night.desaturations()
    tab.focus("#zoomed")

    def second_after(*keys):
        for key in keys:
            tab.keyboard.press(key)
        assert tab.is_visible("#cursor")
        return second_read_out(tab)

    assert second_after("ArrowRight") == 4 * 3600
    assert second_after("ArrowRight") == 4 * 3600 + 240
    assert second_after(*"+" * 8, "ArrowLeft") == 4 * 3600 + 239
    assert second_after("d") == lowest_second(night, deepest(night))
    place = dips.index(deepest(night))
    assert second_after("n") == lowest_second(night, dips[place + 1])
    assert second_after("p", "0") == lowest_second(night, dips[place])


@pytest.mark.parametrize("device", [PHONE, {"viewport": {"width": 1280, "height": 360}}])
def test_a_jump_leaves_the_read_out_on_the_screen(visit, night, device):
    tab = visit(night, device)
    tab.click("#desaturations summary")
    for target in ["#desaturations li:last-child button", "#deepest"]:
        tab.evaluate("scrollTo(0, document.body.scrollHeight)")
        tab.click(target)
        readout, signal = (tab.locator(part).bounding_box() for part in ("#readout", "#zoomed .signal"))
        assert 0 <= readout["y"] < signal["y"] + signal["height"] <= device["viewport"]["height"]
    assert second_read_out(tab) == lowest_second(night, deepest(night))


def test_a_scroll_that_starts_on_the_overview_only_scrolls(visit, night):
    tab = visit(night, PHONE)
    tab.tap("#overview")
    assert hours_shown(tab) == about(3.5, 4.5)
    swipe(tab, "#overview", across=tab.locator("#overview").bounding_box()["width"] / 4, down=4)
    assert hours_shown(tab) == about(5.5, 6.5)
    tab.click("#show-all")
    before = tab.evaluate("scrollY")
    swipe(tab, "#overview", across=15, down=-100)
    tab.wait_for_function(f"scrollY > {before}")
    assert tab.inner_text("#range") == WHOLE_NIGHT


def test_known_stages_are_drawn_and_read_out(visit, night):
    stages = np.repeat(["wake", "n2", "unknown", "rem", "n3"], 240)  # two hours each, so the last is beyond the night
    tab = visit(replace(with_summary(night, sleep_hours=4.0), stages=stages))
    assert "only the 4.0 hours of sleep" in tab.inner_text("header")
    assert tab.get_attribute("#whole-night .hypnogram", "d") == "M0.0,10H250.0V70H500.0M750.0,30H1000.0"
    tab.click("#zoom-in")
    assert tab.get_attribute("#zoomed .hypnogram", "d") == "M0.00,70H500.00"
    tab.mouse.move(*point(tab, 0.25))
    assert " · N2" in tab.inner_text("#readout")
    assert b'class="hypnogram"' not in page(night)


def test_a_week_keeps_its_gap_and_a_dip_of_one_second(visit, night):
    spo2 = np.full(7 * 86_400, 96.0)
    spo2[100_000:110_000], spo2[400_001] = np.nan, 85
    trace = ("spo2", Signal.from_samples(spo2, 1))
    tab = visit(replace(night, _trace=trace, probabilities=np.tile(night.probabilities, 21)))
    assert tab.inner_text("#range") == "day 1, 22:30:00 to day 8, 22:30:00 (168 h 0 min)"
    for chart in ("#zoomed", "#whole-night"):
        _, after_gap = stretches(tab, chart)
        x, y = after_gap[after_gap[:, 1].argmax()]
        assert (x, y) == pytest.approx((1000 * 400_001 / len(spo2), 100 * (101 - 85) / 22), abs=1)
        assert {"day 2", "day 8"} <= set(tick_labels(tab, chart))


def test_without_a_clock_the_times_are_elapsed(visit, night):
    tab = visit(with_start(night, UNKNOWN_DATE))
    assert tab.inner_text("#range") == "+0:00:00 to +8:00:00 (8 h 0 min)"
    assert tick_labels(tab, "#whole-night")[:2] == ["+0:00", "+2:00"]
    assert not re.search("Started|1985", tab.inner_text("body"))


def test_a_user_s_text_stays_text(visit, night):
    hostile = "</script></title><b>\"'&amp;{{ 1 }}<!--<img src=x onerror=console.log(1)>"
    name = hostile.replace("/", "")
    night = with_summary(night, channel=hostile, warnings=[hostile])
    tab = visit(replace(night, file=Path(f"{name}\udcff"), model=hostile))
    assert tab.title().startswith(name)
    assert tab.inner_text("h1") == f"{name}\\udcff"
    assert tab.inner_text("body").count(hostile) == 3
    assert tab.locator("b, img").count() == 0


def test_print_has_the_whole_night_on_one_sheet_whatever_the_zoom(visit, night):
    night = with_summary(night, warnings=["A warning that needs two lines. " * 7] * 5, sleep_hours=8.0, screening=None)
    tab = visit(replace(with_start(night, START.replace(minute=0)), stages=np.full(960, "n2")))
    whole = tab.inner_html("#whole-night")
    drag(tab, 0.4, 0.45)
    tab.click("#desaturations summary")
    tab.emulate_media(media="print")
    assert tab.is_visible("#whole-night")
    assert tab.inner_html("#whole-night") == whole
    assert tab.locator("#zoomed:visible, button:visible, summary:visible").count() == 0
    last_label, sheet = (tab.locator(part).last.bounding_box() for part in ("#whole-night .times span", "body"))
    assert tick_labels(tab, "#whole-night")[-1] == "06:00"
    assert last_label["x"] + last_label["width"] <= sheet["x"] + sheet["width"]
    assert len(re.findall(rb"/Type /Page\b", tab.pdf(prefer_css_page_size=True))) == 1


def test_an_ecg_night_shows_its_heartbeats_and_no_oximetry(visit, tmp_path):
    ecg = edfio.EdfSignal(simulated_night(minutes=10).ecg(100), 100, label="ECG")
    edfio.Edf([ecg]).write(tmp_path / "ecg.edf")
    tab = visit(score_night(tmp_path / "ecg.edf", model=model_with(SCALE, "apnealab-rr")))
    tab.mouse.move(*point(tab, 0.5))
    assert re.search(r"RR [01]\.\d\d s", tab.inner_text("#readout"))
    assert tab.locator("#oximetry, #desaturations").count() == 0


def test_eight_hours_stay_small_even_as_raw_ecg(visit, night):
    ecg = Signal.from_samples(np.random.default_rng(0).normal(size=8 * 3600 * 100), 100)
    raw = replace(night, _trace=("ecg", ecg))
    assert len(page(night)) < 150_000
    assert len(page(raw)) < 300_000
    assert len(stretches(visit(raw), "#zoomed")) == 1

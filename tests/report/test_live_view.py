import http.client
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
import pytest

from tests.report import walks
from tests.report.walks import coloured, shows
from tests.scenes import RECEIVERS_M
from wislat_sim import InputError
from wislat_sim.core.errors import Notice
from wislat_sim.report.live_view import MOST, LiveView


def open_view(port=0):
    return LiveView(RECEIVERS_M, None, [walks.MARKUP, "b", "c", "d"], port)


def feed(view, first, last):
    """Rows and spectra, counted in tenths of a second."""
    time_s = np.arange(first, last) / 10
    view.add((t, np.sin(t), 2.0, 0.3, "walking") for t in time_s)
    view.add_spectra(time_s, walks.FREQUENCY_HZ, walks.echo_power(len(time_s)))


def get(view, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(view.url).port, timeout=20)
    try:
        connection.request("GET", path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read()
    finally:
        connection.close()


def test_the_page_follows_the_tracker_and_says_when_it_has_ended(tab):
    with open_view() as view:
        tab.goto(view.url)
        shows(tab, "#connection", "Waiting for packets")
        view.add([(0.0, np.nan, np.nan, np.nan, "searching")])
        shows(tab, "#reading", "Searching nobody is found")
        feed(view, 1, 100)
        view.warn(walks.MARKUP)
        shows(tab, "#clock", "0:09.9")
        shows(tab, "#reading", "Walking (−0.46, 2.00) ± 0.30 m")
        assert tab.inner_text("#warnings") == f"0:10 {walks.MARKUP}"
        assert coloured(tab, "#strips", walks.DARKEST_RGB).mean() > 0.002
        tab.click("#play")
        feed(view, 100, 200)
        shows(tab, "#clock", "0:09.9 / 0:19.9")
        tab.click("#now")
        assert tab.inner_text("#clock") == "0:19.9"
        view.add([(20.0, 1.0, 2.0, 0.5, "standing")])
        view.end()
        shows(tab, "#connection", "Tracking has ended.")
    assert tab.inner_text("#reading") == "Standing (1.00, 2.00) ± 0.50 m"
    tab.fill("#seek", "3")
    assert tab.inner_text("#reading") == "Walking (0.14, 2.00) ± 0.30 m"


def test_leaving_the_block_ends_the_page_and_frees_the_port(tab):
    with open_view() as view:
        feed(view, 0, 10)
        tab.goto(view.url)
        shows(tab, "#clock", "0:00.9")
    tab.locator("#connection", has_text="tracking has ended").wait_for()
    with open_view(urlsplit(view.url).port) as again:
        assert get(again, "/")[0] == 200


def test_closing_waits_until_an_open_page_has_heard_of_the_end(monkeypatch):
    monkeypatch.setattr("wislat_sim.report.live_view._FAREWELL_S", 60)
    with ThreadPoolExecutor(1) as page, open_view() as view:
        assert not json.loads(get(view, "/news?seen=0,0,0")[1])["ended"]
        page.submit(time.sleep, 0.3)
        late = page.submit(get, view, "/news?seen=0,0,0")
    assert json.loads(late.result()[1])["ended"]


def test_history_is_bounded_and_each_record_is_sent_once():
    with open_view() as view:
        for first in range(0, 15_000, 1000):
            feed(view, first, first + 1000)
        for _ in range(300):
            view.warn("again")
        news = json.loads(get(view, "/news?seen=0,0,0")[1])
        assert {name: len(news[name]) for name in MOST} == MOST
        assert news["rows"][-1][0] == 1499.9 and news["seen"] == [15_000, 15_000, 300]
        feed(view, 15_000, 15_002)
        news = json.loads(get(view, "/news?seen=15000,15000,300")[1])
        assert [row[0] for row in news["rows"]] == [1500.0, 1500.1] and not news["warnings"]


def test_a_browser_that_stalls_or_hangs_up_holds_nobody_up(capfd):
    with open_view() as view:
        feed(view, 0, MOST["spectra"])
        address = ("127.0.0.1", urlsplit(view.url).port)
        with socket.create_connection(address) as silent, socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(address)
            stalled.sendall(b"GET /news?seen=0,0,0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert stalled.recv(12).endswith(b"200")
            silent.sendall(b"GET")
            view.warn("still tracking")
            assert b"still tracking" in get(view, "/news?seen=99999,99999,0")[1]
    assert not capfd.readouterr().err


def test_it_answers_only_to_its_own_name_and_has_no_files():
    with open_view() as view:
        assert view.url.startswith("http://127.0.0.1:")
        assert get(view, "/", Host="localhost:9000")[0] == 200
        for host in ("example.org", "localhost.example.org", ""):
            assert get(view, "/news?seen=0,0,0", Host=host)[0] == 403
        for path in ("/pyproject.toml", "/web/live.js", "/../README.md", "/news?seen=x"):
            assert get(view, path)[0] == 404


def test_a_busy_or_impossible_port_is_bad_input():
    with open_view() as view:
        port = urlsplit(view.url).port
        with pytest.raises(InputError, match=f"port {port} .* is in use"):
            open_view(port)
    with pytest.raises(InputError, match="port 70000"):
        open_view(70_000)


def test_the_last_banner_counts_warnings_keys_go_on_and_a_new_tracker_takes_over(tab):
    with open_view() as view:
        view.add([(-0.1, np.nan, np.nan, np.nan, "searching")])
        feed(view, 0, 50)
        tab.goto(view.url)
        shows(tab, "#clock", "0:04.9")
        tab.keyboard.press("Home")
        shows(tab, "#age", "Not live: 5 s behind")
        tab.focus("#now")
        tab.keyboard.press("Enter")
        assert tab.is_hidden("#age")
        view.warn("one")
        view.end()
        shows(tab, "#connection.trouble", "You can still replay it here. 1 warning")
    tab.keyboard.press("Home")
    assert tab.inner_text("#clock") == "0:00.0 / 0:04.9"
    with open_view(urlsplit(view.url).port) as again:
        feed(again, 0, 20)
        shows(tab, "#clock", "0:01.9")
        assert tab.is_visible("#no-warnings")


def test_the_map_shows_a_lost_receiver_and_an_old_position_as_such(tab):
    with open_view() as view:
        feed(view, 0, 30)
        view.warn(Notice("receiver-lost", "no packets").about("c"))
        feed(view, 30, 60)
        view.warn(Notice("receiver-back", "packets").about("c"))
        feed(view, 60, 90)
        tab.add_init_script(walks.KEEP_LABELS)
        tab.goto(view.url)
        shows(tab, "#reading", "Last seen")  # the rows have stopped
        assert walks.dot(tab) is None and "Stale" in tab.inner_text("#age")
        for time_s, lost in (("2", []), ("4", ["Rx 3 lost"]), ("7", [])):
            tab.evaluate("labels = {}")
            tab.fill("#seek", time_s)
            assert [text for text in tab.evaluate("labels") if "lost" in text] == lost
        assert walks.dot(tab) is not None


def test_a_finger_on_the_spectrograms_scrolls_or_seeks_but_never_both(browser):
    phone = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
    with open_view() as view, browser.new_context(**phone) as context:
        feed(view, 0, 300)
        tab = context.new_page()
        tab.goto(view.url)
        shows(tab, "#clock", "0:29.9")
        fingers = context.new_cdp_session(tab)

        def swipe(across, down):
            top = max(tab.locator("#strips").bounding_box()["y"], 0)
            for step, kind in enumerate(["touchStart", *["touchMove"] * 5, "touchEnd"]):
                point = {"x": 100 + step * across / 5, "y": top + 40 + step * down / 5}
                points = [] if kind == "touchEnd" else [point]
                fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        swipe(10, -100)
        tab.wait_for_function("() => scrollY > 0")
        assert tab.inner_text("#clock") == "0:29.9"
        swipe(80, 0)
        shows(tab, "#age", "Not live")

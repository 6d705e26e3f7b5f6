"""Options as people type them, and output on any stream."""

import os
import subprocess
import sys

import pytest
from platformdirs import user_cache_dir

import spadtag
from spadtag.errors import InputError
from spadtag.quantities import typed_number


@pytest.mark.parametrize(
    ("name", "texts", "value"),
    [
        ("seconds", ["10ms", "0,01", "1E-2 S", "10000 µs", ".01"], 0.01),
        ("seconds", ["2min"], 120),
        ("periods", ["1e6", "1,000,000", "1 000 000", "1_000_000", "1M", "1000k", "1000000.0"], 10**6),
        ("mu", ["0,59", "0,590", "5.9e-1"], 0.59),
        ("overvoltage", ["0.8V", "800 mV", "+0,8"], 0.8),
        ("temperature", ["-20C", "\N{MINUS SIGN}20 °C", "253.15K", "-20℃"], -20),
        ("laser_mhz", ["80", "80MHz", "0.08 GHz"], 80),
        ("app", ["3%", "3 %", "0.03"], 0.03),
        ("dark", ["1.2kHz", "1200 cps", "1.2k"], 1200),
        ("tail_ns", ["1.5us"], 1500),
    ],
)
def test_quantities(name, texts, value):
    assert [typed_number(name, text, whole=name == "periods") for text in texts] == [value] * len(texts)


@pytest.mark.parametrize("text", ["1,500", "5 V", "1m", "nan", "1e999", "1e99999999999", "1.2.3", "", "1 5"])
def test_a_refusal_shows_the_value_and_an_example(text):
    with pytest.raises(InputError, match=f"{text!r}.*10ms"):
        typed_number("seconds", text)


def test_a_run_typed_freely(cli, monkeypatch):
    monkeypatch.setenv("SPADTAG_CACHE", os.environ.get("SPADTAG_CACHE") or user_cache_dir("spadtag"))
    monkeypatch.setenv("HOME", str(cli.folder))
    typed = "-d SIM:mu=0,59,qe=20% --seconds 2ms --mu 0,59 --mu-err 5% --overvoltage 0.8V --decode LEVEL"
    run = cli.json("acquire", *typed.split(), "--output=~/run.h5", "--meta", "temperature=-20")
    assert (run["periods"], run["settings"]["decode"]) == (200_000, "level")
    assert run["metadata"] == {
        "mu": 0.59,
        "mu_err": pytest.approx(0.0295),
        "overvoltage_v": 0.8,
        "temperature": -20,
    }
    assert run["warning_codes"][0] == "metadata-doubtful"
    result = cli.json("fit", "~/run.h5", "--mu-err", "10%", "--method", "Intervals", "--dark", "0,5kHz")
    assert (result["qe_err"] / result["qe"], result["dark_cps"]) == (pytest.approx(0.1, rel=0.02), 500)
    assert cli.json("info", "run.h5")["events"] == run["events"]
    assert "level" in cli.ok("info", "run.h5")
    assert spadtag.load("~/run.h5").periods == 200_000
    assert "'1.5' is not a whole number" in cli.error("acquire", "--periods", "1.5", "-o", "x.h5")
    assert "--mu-err" in cli.ok("fit", "-h")


@pytest.mark.parametrize(
    ("metadata", "words"),
    [
        ({"Mu": 0.5}, "`mu`"),
        ({"temperature_c": -300}, "absolute zero"),
        ({"temperature_c": 253}, "kelvin"),
    ],
)
def test_doubtful_metadata(metadata, words):
    with spadtag.open("sim") as device:
        assert words in device.acquire(periods=100, metadata=metadata).warnings[0]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_stream(cli, monkeypatch, encoding):
    with spadtag.open("sim") as device:
        device.acquire(seconds=0.002, metadata={"who": "Łukasz σ"}, output=cli.folder / "σ.h5")
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    script = "import spadtag, sys; print(spadtag.load(sys.argv[1]), spadtag.fit(sys.argv[1]))"
    commands = [
        ["-m", "spadtag", *words] for words in (["info", "σ.h5"], ["fit", "σ.h5"], ["stub"], ["dark", "-h"])
    ]
    printed = b"".join(
        subprocess.check_output([sys.executable, *words], cwd=cli.folder)
        for words in (*commands, ["-c", script, "σ.h5"])
    ).decode(encoding)
    assert r"\u0141ukasz sigma" in printed
    assert "give --mu" in printed

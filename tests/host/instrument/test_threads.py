"""Several threads on one device."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import spadtag
from spadtag.instrument import turns
from spadtag_sim import Detector
from tests.bench import small


def test_threads_take_turns():
    with small(Detector()) as device, ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(device.acquire, periods=20_000) for _ in range(3)]
        rates = [pool.submit(lambda: device.status().reference_hz) for _ in range(10)]
        assert [rate.result() for rate in rates] == pytest.approx([100e6] * 10, rel=2e-3)
        assert [(run.result().periods, run.result().mismatch()) for run in runs] == [(20_000, None)] * 3
        assert device.status().retries == 0


@pytest.mark.parametrize("use", [lambda d: d.acquire(periods=50_000), lambda d: list(d.watch(seconds=1e-3))])
def test_a_thread_does_not_wait_for_a_long_call(monkeypatch, use):
    monkeypatch.setattr(turns, "_WAIT_S", 0.01)
    inside, refused = threading.Event(), threading.Event()
    with small(Detector()) as device, ThreadPoolExecutor(1) as pool:
        sleep = device.virtual.sleep
        device.virtual.sleep = lambda time_s: (inside.set(), refused.wait(60), sleep(time_s))
        busy = pool.submit(use, device)
        inside.wait(60)
        try:
            for call in (device.status, device.close, lambda: device.acquire(periods=1)):
                with pytest.raises(spadtag.DeviceError, match="in use by another thread"):
                    call()
        finally:
            refused.set()
        assert busy.result()

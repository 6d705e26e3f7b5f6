"""How often the fit of an early snapshot is valid, and then off by over 3 σ."""

import sys

import numpy as np

import spadtag
from spadtag.instrument.recorder import Recorder
from spadtag_sim import Detector


def snapshot_fits(seed, ages_s):
    """Read a run as `snapshot` does, at these ages by the board's own clock."""
    with spadtag.open(Detector(seed=seed, memory="cumulative")) as device:
        recorder = Recorder(device._bench, device.settings)
        recorder.clear()
        recorder.start()
        began_s = device.virtual.now_s()
        for age_s in ages_s:
            device.virtual.sleep(max(0, began_s + age_s - device.virtual.now_s()))
            recorder.poll()
            yield spadtag.fit(recorder.read(), mu=0.59, dark_cps=500)


def main(seeds=6):
    ages_s = (0.002, 0.1, 0.33)
    fits = [list(snapshot_fits(seed, ages_s)) for seed in range(int(seeds))]
    for age_s, some in zip(ages_s, zip(*fits, strict=True), strict=True):
        pulls = np.array([(fit.qe - 0.189) / fit.qe_err for fit in some])
        print(
            age_s, "s: valid", sum(fit.valid for fit in some), "QE pulls", pulls.round(1), some[0]._rows()[:2]
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The linear models per subject, audio held out: `real`, `causal` or `simulated`. By default, all.

`auto_studies.py` sets `auto` against ridge.
"""

import sys

from common import dtu_single, machine, real_data

import jaxaad

VARIANTS = {
    "model.wide": {"preset": "ridge", "lags_s": [-0.09, 0.48]},
    "model.chosen": {"preset": "ridge", "choose_lags": True},
    "model.tikhonov": {"preset": "ridge", "penalty": "tikhonov"},
    "model.ledoit-wolf": {"preset": "ridge", "penalty": "ledoit-wolf"},
}


def show(results: jaxaad.Results) -> None:
    print(results.table().round(4).to_string(), flush=True)
    for means in results.summary["means"]:
        print(f"{means['model']}: {means['elapsed_s']} s, MESD {means['median_mesd_s']}", flush=True)


def real() -> None:
    models = ["ridge", "wide", "chosen", "tikhonov", "ledoit-wolf", "cca", "trf"]
    for corpus in (jaxaad.load(real_data() / "etard-single"), dtu_single()):
        show(jaxaad.cross_validate(corpus, models, settings=VARIANTS, progress=False))


def causal() -> None:
    for band_hz, both in [([0, 0], False), ([1, 9], False), ([1, 9], True)]:
        for live in (False, True):
            settings = {"preprocess.causal": live, "preprocess.band_hz": band_hz, "preprocess.filter_envelopes": both}
            models = ["ridge"] if any(band_hz) else ["ridge", "auto"]
            table = jaxaad.cross_validate(dtu_single(), models, settings=settings, progress=False).table()
            print(settings, table.round(4), sep="\n", flush=True)


def simulated() -> None:
    show(jaxaad.cross_validate(jaxaad.simulate(), ["ridge", "auto", "cca", "trf"], progress=False))


print(machine())
for name in sys.argv[1:] or ["real", "causal", "simulated"]:
    {"real": real, "causal": causal, "simulated": simulated}[name]()

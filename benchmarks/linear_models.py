"""The linear models per subject, audio held out: `real`, `causal`, `simulated` or `null`. By default, all."""

import sys

from common import dtu_single, machine

import jaxaad
from jaxaad.evaluation.statistics import paired

VARIANTS = {f"model.{name}": {"preset": "ridge", "penalty": name} for name in ("tikhonov", "ledoit-wolf")}


def show(results: jaxaad.Results) -> None:
    print(
        results,
        *(
            f"{means['model']}: {means['seconds']} s, MESD {means['median_mesd_s']}"
            for means in results.summary["means"]
        ),
        sep="\n",
    )


def real() -> bool:
    models = ["ridge", "auto", "cca", "trf", "tikhonov", "ledoit-wolf"]
    results = jaxaad.cross_validate(dtu_single(), models, settings=VARIANTS, progress=False)
    show(results)
    r = results.subjects.pivot(index="subject", columns="model", values="r_attended")
    for label, subjects in {
        "all": r.index,
        "S1 to S6": [f"S{n}" for n in range(1, 7)],
        "S7 to S12": [f"S{n}" for n in range(7, 13)],
    }.items():
        auto, ridge = r.loc[subjects, "auto"], r.loc[subjects, "ridge"]
        test = paired((auto - ridge).to_numpy())
        print(f"{label}: {auto.mean():.4f} against {ridge.mean():.4f}, {auto.mean() / ridge.mean() - 1:+.1%}; {test}")

    seconds = results.summary["means"][1]["elapsed_s"]
    return (
        r["auto"].mean() >= 1.12 * r["ridge"].mean()
        and paired((r["auto"] - r["ridge"]).to_numpy()).p_wilcoxon < 0.01
        and seconds < 600
    )


def causal() -> bool:
    for band_hz, both in [([0, 0], False), ([1, 9], False), ([1, 9], True)]:
        for live in (False, True):
            settings = {"preprocess.causal": live, "preprocess.band_hz": band_hz, "preprocess.filter_envelopes": both}
            models = ["ridge"] if any(band_hz) else ["ridge", "auto"]
            table = jaxaad.cross_validate(dtu_single(), models, settings=settings, progress=False).table()
            print(settings, table.round(4), sep="\n", flush=True)
    return True


def simulated() -> bool:
    results = jaxaad.cross_validate(jaxaad.simulate(), ["ridge", "auto", "cca", "trf"], progress=False)
    show(results)
    accuracy = results.table().filter(like=" s")
    return bool((accuracy.iloc[1] >= accuracy.iloc[0]).all())


def null() -> bool:
    corpus = jaxaad.simulate(subjects=200, trials=5, duration_s=20, snr_db=-300)
    p = jaxaad.cross_validate(corpus, progress=False).subjects["p_value"]
    print(f"Without a response, p < 0.05 in {(p < 0.05).mean():.1%} and p < 0.01 in {(p < 0.01).mean():.1%}")
    return 0.02 <= (p < 0.05).mean() <= 0.09


print(machine())
missed = [name for name in sys.argv[1:] or ["real", "causal", "simulated", "null"] if not globals()[name]()]
sys.exit(f"Missed the targets of: {', '.join(missed)}" if missed else 0)

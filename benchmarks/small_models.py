"""Every `-small` envelope decoder on real EEG, pooled with the audio held out, beside ridge on the same folds."""

import argparse

from common import dtu_single, machine

import jaxaad
from jaxaad.data.model_inputs import signals_of
from jaxaad.models import Extractor

small = [name for name in jaxaad.models.names() if name.endswith("-small")]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "models", nargs="*", default=[name for name in small if not isinstance(jaxaad.models.get(name), Extractor)]
)
names = parser.parse_args().models
corpus = dtu_single()

print(machine())
print("| Model | Parameters | Validation loss | r | Of ridge | Seconds |\n|---|--:|--:|--:|--:|--:|")
for name in ["ridge", *names]:
    results = jaxaad.cross_validate(corpus, name, pooled=True, progress=False)
    [means] = results.summary["means"]
    if name == "ridge":
        ridge_r = means["r_attended"]
    size = jaxaad.models.get(name).parameter_count(signals_of(corpus))
    validation = f"{results.fits['validation_loss'].mean():.3f}" if "validation_loss" in results.fits else ""
    label = f"`{name}`" + " (oracle)" * means["oracle"]
    r, seconds = means["r_attended"], means["elapsed_s"]
    print(f"| {label} | {size:,} | {validation} | {r:.3f} | {r / ridge_r:.0%} | {seconds:.0f} |", flush=True)

if "sdn-net-small" in names:
    # One epoch of the codec is enough: the classifier is trained, and frozen, before it.
    brief = {"training.epochs": 1}
    results = jaxaad.cross_validate(corpus, "sdn-net-small", split="trial", pooled=True, settings=brief, progress=False)
    print(f"SDN-Net's classifier on held-out trials: {results.summary['means'][0]['subject_accuracy']:.1%}")

"""Time MESMA, local RX, the gas filters and the classifiers beside their peers, in one run.

python bench/methods.py

A peer that is not installed is left out. The slowest run on a part of the scene, and are scaled up.
"""

import argparse
import logging
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import spectral
from sklearn.cluster import KMeans

import hsigpu as hg
from hsigpu._options import thread_count

logging.getLogger("spectral").setLevel(logging.WARNING)
spectral.settings.show_progress = False
SETTLING_SECONDS = 0.3  # a peer's threads spin for a while after it returns


@dataclass
class Peer:
    """difference: between our result and the peer's. share: of the job that `call` does."""

    name: str
    call: Callable
    difference: Callable
    share: float = 1


def relative(ours, theirs):
    return f"{np.nanmax(np.abs(ours - theirs)) / np.nanmax(np.abs(theirs)):.0e}"


def other_labels(ours, theirs):
    return f"{np.mean(ours.ravel() != theirs.ravel()):.3%} of labels"


def standard_scene():
    """Indian Pines and its labels, tiled to 512 x 614, with noise."""
    cube, labels = hg.indian_pines()
    x = np.tile(cube.read(), (4, 5, 1))[:512, :614].astype(np.float32)
    x += np.random.default_rng(0).normal(0, 10, x.shape).astype(np.float32)
    return x, np.asarray(labels)


def mesma(_):
    random = np.random.default_rng(0)
    bases = hg.simulate.materials(np.linspace(400, 2450, 200)).spectra[:4]
    waves = np.cos(np.outer(np.arange(6), np.linspace(0, np.pi, 200)))
    spectra = np.repeat(bases, 15, axis=0) * (1 + random.normal(0, 0.05, (60, 6)) @ waves)
    shares = random.dirichlet(np.full(60, 0.02), (256, 256)) * random.uniform(0.5, 1, (256, 256, 1))
    x = np.abs(shares @ spectra + random.normal(0, 0.003, (256, 256, 200))).astype(np.float32)
    kinds = np.repeat(list("abcd"), 15)
    library, peers = hg.Library(None, spectra, attributes={"kind": kinds}).grouped_by("kind"), []
    if find_spec("mesma"):
        from mesma.core.mesma import MesmaCore, MesmaModels

        models = MesmaModels()
        models.setup(kinds)
        arguments = spectra.T, models.return_look_up_table(), models.em_per_class

        def theirs():
            core, part = MesmaCore(n_cores=thread_count()), x[:16].transpose(2, 0, 1)
            rmse = core.execute(part, *arguments, log=lambda *a, **k: None)[2]
            return np.where(rmse < 9000, rmse, np.nan)

        peers.append(Peer("mesma", theirs, lambda a, b: relative(a.rmse[:16], b), 16 / 256))
    yield "MESMA, 256 x 256 x 200, 60 spectra in 4 classes", lambda: hg.mesma(x, library), peers


def local_rx(folder):
    x = standard_scene()[0][:256, :256]
    x = hg.mnf(x).apply(x, 20)
    part = x[:48].astype(float)
    peers = [
        Peer(
            "SPy",
            lambda: spectral.rx(part, window=(5, 21)),
            lambda a, b: relative(a[:38], b[:38]),
            48 / 256,
        )
    ]
    if program := shutil.which("otbcli_LocalRxDetection"):
        source, result = hg.save(folder / "in.tif", x), folder / "out.tif"
        words = [program, "-in", source, "-out", result, "-ir", "2", "-er", "10"]
        inner = np.s_[10:-10, 10:-10]  # it treats the borders in another way
        peers.append(
            Peer(
                "Orfeo Toolbox",
                lambda: subprocess.run(words, check=True, capture_output=True),
                lambda a, _: relative(a[inner], hg.open(result)[:, :, 0][inner]),
            )
        )
    yield "Local RX, 256 x 256 x 20, windows 5 and 21", lambda: hg.rx(x, window=(5, 21)), peers


def gas(_):
    random, band = np.random.default_rng(0), np.arange(50)
    k = -1.5e-5 * np.exp(-0.5 * ((band - 30) / 8) ** 2) * (1 + band % 2) / 2
    waves = np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, 50)))
    x = (1 + random.normal(0, 0.08, (1280, 1242, 4)) @ waves).astype(np.float32)
    x[600:620, 500:700] *= np.exp(1500 * k)
    x += 0.002 * random.standard_normal(x.shape, np.float32)

    def by_column():
        found = np.empty(x.shape[:2])
        for col in range(x.shape[1]):
            stats = spectral.calc_stats(column := x[:, col : col + 1].astype(float))
            found[:, col] = spectral.matched_filter(column, stats.mean * (1 + k), stats).ravel()
        return found

    yield (
        "Gas filter, 1,280 x 1,242 x 50",
        lambda: hg.gas_enhancement(x, k, brightness=False),
        [Peer("SPy, column by column", by_column, relative)],
    )
    peers = []
    if find_spec("fastmag1c"):
        from fastmag1c import retrieve

        peers.append(
            Peer(
                "fastmag1c", lambda: retrieve(x, template=k * 1e5, device="cpu", alpha=0), relative
            )
        )
    yield "Sparse gas filter, the same", lambda: hg.gas_enhancement(x, k, sparse=True), peers


def classes(_):
    x, labels = standard_scene()
    # Without shrinkage, a class needs more samples than bands.
    labels = labels * (np.bincount(labels.ravel())[labels] > 2 * x.shape[2])
    corner = x[:145, :145].astype(float)
    ours = hg.GaussianClassifier(shrinkage=0).fit(corner[labels > 0], labels[labels > 0])
    theirs = spectral.GaussianClassifier(spectral.create_training_classes(corner, labels))
    yield (
        f"Gaussian classes, 512 x 614 x 200, {len(np.unique(labels)) - 1} classes",
        lambda: ours.predict(x),
        [Peer("SPy", lambda: theirs.classify_image(x), other_labels)],
    )
    pixels = x.reshape(-1, x.shape[2])
    start = pixels[np.random.default_rng(0).choice(len(pixels), 16)]
    peer = KMeans(16, init=start, max_iter=20, tol=0)
    yield (
        "k-means, the same scene, 16 clusters, 20 rounds",
        lambda: hg.kmeans(x, 16, start=start, rounds=20)[0],
        [Peer("scikit-learn", lambda: peer.fit(pixels).labels_ + 1, other_labels)],
    )


def seconds(call):
    time.sleep(SETTLING_SECONDS)
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compare(job, ours, peers, repeats):
    """The comparison of results is the warm-up. Then they take turns."""
    result = ours()
    differences = [peer.difference(result, peer.call()) for peer in peers]
    calls = ours, *(peer.call for peer in peers)
    own, *others = np.median([[seconds(call) for call in calls] for _ in range(repeats)], axis=0)
    for peer, taken, difference in zip(peers, others, differences):
        name, whole = peer.name + " *" * (peer.share < 1), taken / peer.share
        cells = f"{own * 1e3:,.0f} | {name} | {whole * 1e3:,.0f} | {whole / own:.3g} | {difference}"
        print(f"| {job} | {cells} |", flush=True)
    if not peers:
        print(f"| {job} | {own * 1e3:,.0f} | absent | | | |", flush=True)


def main():
    groups = {group.__name__: group for group in (mesma, local_rx, gas, classes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", action="append", choices=groups)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hg.Notice)
    print("| Job | ms | Peer | Peer ms | Ratio | Largest difference |\n|---|--:|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, hg.options(device="cpu"):
        for name in arguments.only or groups:
            for job in groups[name](Path(folder)):
                compare(*job, arguments.repeats)


if __name__ == "__main__":
    main()

"""Hamiltonian steps, between which each unit may hop to another mode of its effects.

A unit's record can fit a fast specimen in a slow state as well as a slow specimen in a fast one.
Gradients do not lead from one such mode to the other. But given the shared parameters the units
are independent, so one evaluation of the density tries a fresh guess for all of them at once.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from degbayes.inference.assembling import sample_stats
from degbayes.inference.density import Density
from degbayes.inference.sampling import Settings
from degbayes.kernels.compiling import Floats

_TRIES = 3
_FREEDOM, _FIRST_WIDTH, _WIDENING = 5, 1.3, 1.3
_TRAJECTORY, _MAX_STEPS = 2.6, 128
_DIVERGENCE = 1000.0
_STAGES = 0.2, 0.4, 0.4
_LOWEST_CURVATURE, _CURVATURE_POINTS = 0.3, 4
_STATISTICS = "diverging", "n_steps", "step_size", "energy", "lp", "acceptance_rate"


def _inverse_root(curvature: Floats) -> Floats:
    sizes, axes = np.linalg.eigh((curvature + curvature.mT) / 2)
    return (axes * np.maximum(np.abs(sizes), _LOWEST_CURVATURE)[..., None, :] ** -0.5) @ axes.mT


class _Metric(NamedTuple):
    """A linear map from standard normal moves: the units' offsets lean with the shared values."""

    axes: Floats
    lean: Floats
    own: Floats

    @classmethod
    def at(cls, density: Density, points: list[Floats]) -> Self:
        """From the mean curvature at some points, which has no entries between two units."""
        shared, units, step = density.shared, len(density.problem.data.units), 1e-4
        size = (density.size - shared) // units
        nudges = np.zeros((shared + size, density.size))
        nudges[:shared, :shared], nudges[shared:, shared:] = (
            np.eye(shared),
            np.eye(size).repeat(units, axis=1),
        )
        rows = [
            [density(p - step * n)[1] - density(p + step * n)[1] for n in nudges] for p in points
        ]
        curvature = np.nan_to_num(rows, posinf=0.0, neginf=0.0).mean(axis=0) / (2 * step)
        blocks = curvature[:, shared:].reshape(-1, size, units).T
        own, coupling = _inverse_root(blocks[..., shared:]), blocks[..., :shared]
        lean = -own @ own @ coupling
        marginal = curvature[:shared, :shared] + (coupling.mT @ lean).sum(axis=0)
        return cls(_inverse_root(marginal), lean, own)

    def move(self, momentum: Floats) -> Floats:
        """The change of a point."""
        shared = self.axes @ momentum[: len(self.axes)]
        each = momentum[len(shared) :].reshape(-1, len(self.own)).T
        return np.append(shared, (self.lean @ shared + np.matvec(self.own, each)).T)

    def force(self, gradient: Floats) -> Floats:
        """The transpose of :meth:`move`."""
        each = gradient[len(self.axes) :].reshape(-1, len(self.own)).T
        shared = gradient[: len(self.axes)] + np.tensordot(each, self.lean, 2)
        return np.append(shared @ self.axes, np.vecmat(each, self.own).T)


def log_volume(density: Density, points: list[Floats]) -> float:
    """The log volume of the shared parameters' law, from the curvature at some of its draws."""
    return float(np.linalg.slogdet(_Metric.at(density, points).axes)[1])


class _Guesser(NamedTuple):
    """For each unit, a Student law of its offsets."""

    centre: Floats
    root: Floats

    def fitted(self, guesses: Floats, weights: Floats) -> Self:
        """Match weighted guesses; a little of the old law stays, in case they missed a mode."""
        weights = weights / weights.sum(axis=0)
        centre = np.einsum("gu,gui->ui", weights, guesses)
        seen = np.einsum("gu,gui,guj->uij", weights, guesses - centre, guesses - centre)
        covariance = _WIDENING * seen + 0.05 * self.root @ self.root.mT
        return type(self)(centre, np.linalg.cholesky(covariance))

    def draw(self, rng: np.random.Generator) -> Floats:
        """A guess for each unit."""
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (len(self.centre), 1)))
        return self.centre + stretch * np.matvec(self.root, rng.standard_normal(self.centre.shape))

    def log_density(self, guesses: Floats) -> Floats:
        """Up to a constant for each unit."""
        white = np.matvec(np.linalg.inv(self.root), guesses - self.centre)
        return -(_FREEDOM + white.shape[-1]) / 2 * np.log1p(np.vecdot(white, white) / _FREEDOM)


@dataclass
class _Chain:
    density: Density
    point: Floats
    rng: np.random.Generator
    step_size: float = 0.1
    done: int = 0
    points: list[Floats] = field(default_factory=list)
    statistics: list[tuple[float, ...]] = field(default_factory=list)
    tried: list[tuple[Floats, Floats]] = field(default_factory=list)

    def run(
        self,
        count: int,
        metric: _Metric,
        guesser: _Guesser,
        target: float | None,
        stop: threading.Event,
    ) -> None:
        """Make ``count`` transitions; with a ``target`` acceptance rate, tune the step size."""
        self.points, self.statistics, self.tried, sizes = [], [], [], []
        here = self.density.with_units(self.point)
        for k in range(count):
            if stop.is_set():
                return
            tried = self._hop(guesser, here[2])
            here, accepted = self._travel(metric)
            self.points.append(self.point)
            self.done += 1
            if target is not None:
                self.tried.append(tried)
                self.step_size *= np.exp(2 * (accepted - target) / (k + 4) ** 0.6)
                sizes.append(np.log(self.step_size))
        if sizes:
            self.step_size = float(np.exp(np.mean(sizes[count // 2 :])))

    def _hop(self, guesser: _Guesser, by_unit: Floats) -> tuple[Floats, Floats]:
        """Choose each unit's offsets among its own and some guesses, by importance."""
        shared, units = self.point[: self.density.shared], len(by_unit)
        fresh = [guesser.draw(self.rng) for _ in range(_TRIES)]
        guesses = np.array([self.point[len(shared) :].reshape(-1, units).T, *fresh])
        shares = [by_unit, *(self.density.with_units(np.append(shared, g.T))[2] for g in fresh)]
        logs = np.where(np.isfinite(shares), shares - guesser.log_density(guesses), -np.inf)
        chosen = (logs + self.rng.gumbel(size=logs.shape)).argmax(axis=0)
        self.point = np.append(shared, guesses[chosen, np.arange(units)].T)
        weights = np.exp(logs - logs.max(axis=0))
        return guesses, weights / weights.sum(axis=0)

    def _travel(self, metric: _Metric) -> tuple[tuple[float, Floats, Floats], float]:
        """One Hamiltonian transition of random length; return where it ends, and its acceptance."""
        here = there = self.density.with_units(self.point)
        point, momentum = self.point, self.rng.standard_normal(len(self.point))
        energy, size = (
            float(momentum @ momentum) / 2 - here[0],
            self.step_size * self.rng.uniform(0.8, 1.2),
        )
        steps = min(int(np.ceil(_TRAJECTORY * self.rng.uniform(0.5, 1.5) / size)), _MAX_STEPS)
        force, error = metric.force(here[1]), 0.0
        with np.errstate(all="ignore"):
            for _ in range(steps):
                momentum = momentum + size / 2 * force
                point = point + size * metric.move(momentum)
                there = self.density.with_units(point)
                force = metric.force(there[1])
                momentum = momentum + size / 2 * force
                if not (error := float(momentum @ momentum) / 2 - there[0] - energy) < _DIVERGENCE:
                    break
        diverged = not error < _DIVERGENCE
        accepted = 0.0 if diverged else float(np.exp(-max(error, 0.0)))
        if self.rng.random() < accepted:
            self.point, here, energy = point, there, energy + error
        self.statistics.append((diverged, steps, size, energy, here[0], accepted))
        return here, accepted


def run_hopping_chains(
    density: Density,
    starts: list[Floats],
    settings: Settings,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[Floats, xr.Dataset]:
    """Return points indexed by chain and draw, and the sampler's statistics."""
    metric, chains, stop = _Metric.at(density, starts[:1]), [], threading.Event()
    for k, rng in enumerate(np.random.default_rng(seed).spawn(settings.chains)):
        start = starts[k % len(starts)]
        moved = start + metric.move(rng.uniform(-2, 2, density.size))
        chains.append(_Chain(density, moved if np.isfinite(density(moved)[0]) else start, rng))
    units, size = metric.own.shape[:2]
    guesser = _Guesser(np.zeros((units, size)), np.tile(_FIRST_WIDTH * np.eye(size), (units, 1, 1)))
    total = settings.chains * (settings.tune + settings.draws)

    with ThreadPoolExecutor(min(settings.chains, os.cpu_count() or 1)) as threads:

        def advance(count: int, target: float | None) -> None:
            runs = [threads.submit(c.run, count, metric, guesser, target, stop) for c in chains]
            try:
                while wait(runs, timeout=0.2).not_done:
                    progress(sum(chain.done for chain in chains) / total)
            except BaseException:
                stop.set()
                raise
            for run in runs:
                run.result()

        for stage, share in enumerate(_STAGES, start=1):
            advance(count := round(share * settings.tune), settings.target_accept)
            if stage < len(_STAGES):
                later = np.linspace(count // 2, count - 1, _CURVATURE_POINTS, dtype=int)
                metric = _Metric.at(density, [c.points[k] for c in chains for k in later])
            if stage > 1:
                tried = zip(*(each for chain in chains for each in chain.tried), strict=True)
                guesser = guesser.fitted(*map(np.concatenate, tried))
        advance(settings.draws, None)

    columns = np.array([chain.statistics for chain in chains]).transpose(2, 0, 1)
    statistics = sample_stats(dict(zip(_STATISTICS, columns, strict=True)))
    whole = {"diverging": statistics["diverging"] > 0, "n_steps": statistics["n_steps"].astype(int)}
    return np.array([chain.points for chain in chains]), statistics.assign(whole)

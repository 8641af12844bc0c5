"""From a guess to a confirmed root or pole, by the moments of g'/g on circles around it."""

from typing import NamedTuple

import numpy as np

from .moments import EPSILON, Holomorphic, suggested_points

SAMPLES = 32
UNIT_CIRCLE = np.exp(2j * np.pi * np.arange(SAMPLES) / SAMPLES)
FREQUENCIES = np.fft.fftfreq(SAMPLES, 1 / SAMPLES)
# Turns a Fourier coefficient of (z - centre)·g'/g into that of the steps of log g between neighbouring samples.
TO_LOG_STEPS = np.append(0, (1 - UNIT_CIRCLE[1:].conj()) / FREQUENCIES[1:])
# The moments that a circle gives. Higher frequencies measure its error.
POWERS = np.arange(12)
USABLE_NOISE = 0.1
# A point further than this from the centre, in radii, is measured again from nearer by.
OFF_CENTRE = 0.1


class Point(NamedTuple):
    """A root (positive order) or a pole (negative order), which is alone within ``clearance`` of its value."""

    value: complex
    order: int
    error: float
    clearance: float


class Circles(NamedTuple):
    """Moments in the coordinate (z - centre) / radius, and what they show, one row a circle."""

    moments: np.ndarray
    noise: np.ndarray
    order: np.ndarray
    centroid: np.ndarray
    # How far the moments are from those of a single point, in units of the noise.
    spread: np.ndarray


def polished(function: Holomorphic, guesses: np.ndarray, reach: float) -> np.ndarray:
    """Newton's method on g/g', of which every root and every pole of g is a simple root."""
    z = guesses
    for _ in range(8):
        g, slope, curvature = function(z)
        step = 1 / (slope / g - curvature / slope)
        step[~(abs(step) < reach)] = 0
        z = z - step
        if (abs(step) <= 1e-12 * abs(z)).all():
            break
    return z


def confirmed(function: Holomorphic, guesses: np.ndarray, reach: float, zooms: int = 5) -> list[Point]:
    """The roots and poles at the guesses or within ``reach`` of them, perhaps with repeats.

    ``zooms`` limits the closer looks, which would never end at an essential singularity. One that branches costs two.
    """
    # One circle settles the usual case, a simple point that Newton's method has already hit.
    radii = np.maximum(1e-10 * reach, 1e4 * EPSILON * abs(guesses))
    circles = _measure(function, guesses, radii)
    errors = radii * (circles.noise + abs(circles.centroid)) + EPSILON * abs(guesses)
    simple = (abs(circles.order) == 1) & (circles.spread < 10) & (errors < 1e-3 * radii)
    centres = guesses + np.where(abs(circles.centroid) > 4 * circles.noise, radii * circles.centroid, 0)
    points = [Point(centres[k], int(circles.order[k]), errors[k], radii[k]) for k in np.flatnonzero(simple)]
    for guess in guesses[~simple]:
        if not any(abs(guess - point.value) < point.clearance for point in points):
            points += _innermost(function, guess, reach, zooms)
    return points


def _measure(function: Holomorphic, centres: np.ndarray, radii: np.ndarray) -> Circles:
    z = centres[:, None] + radii[:, None] * UNIT_CIRCLE
    offset = z - centres[:, None]
    g, slope, _ = function(z)
    spectrum = np.fft.ifft(offset * (slope / g))
    count = spectrum[:, 0].real.round()

    # Where g is accurate and the samples resolve it, g' predicts the steps of log g.
    turns = (offset / np.roll(offset, -1, axis=1)) ** count[:, None]
    log_steps = np.fft.ifft(np.log(np.roll(g, -1, axis=1) / g * turns))
    mismatch = abs(log_steps - spectrum * TO_LOG_STEPS).max(axis=1) * SAMPLES / (2 * np.pi)
    aliased = abs(spectrum[:, SAMPLES // 2 - 1 : SAMPLES // 2 + 2]).max(axis=1)
    noise = mismatch + aliased + abs(spectrum[:, 0] - count) + EPSILON * (1 + abs(count))

    moments = spectrum[:, POWERS]
    centroid = np.where(count == 0, 0, moments[:, 1] / count)
    spread = abs(moments - count[:, None] * centroid[:, None] ** POWERS).max(axis=1) / noise
    return Circles(moments, noise, count, centroid, spread)


def _innermost(function: Holomorphic, guess: complex, reach: float, zooms: int) -> list[Point]:
    """What the smallest circle holds that is clear of rounding and not empty."""
    radii = np.geomspace(max(64 * EPSILON * abs(guess), 1e-17 * reach), reach, 36)
    circles = _measure(function, np.full(len(radii), guess), radii)
    usable, single = circles.noise < USABLE_NOISE, circles.spread < 30
    occupied = np.flatnonzero(usable & ((circles.order != 0) | ~single))
    if not len(occupied):
        return []
    inner = occupied[0]
    order, radius = int(circles.order[inner]), radii[inner]
    same = inner + np.arange(np.append((usable & (circles.order == order))[inner:], False).argmin())

    def zoomed(guesses: np.ndarray, radius: float) -> list[Point]:
        return confirmed(function, polished(function, guesses, radius), radius, zooms - 2) if zooms > 1 else []

    # Points close to a circle make it so noisy that they pass for one, but the next circle tells.
    if (crowded := same[:2][~single[same[:2]]]).size:
        k = crowded[0]
        points = zoomed(guess + radii[k] * suggested_points(circles.moments[k], 3 * circles.noise[k]), radii[k])
        if points:
            return points
        if k == inner:
            is_at_resolution = inner == 0 and order != 0 and guess != 0
            return [Point(guess, order, radius, radius)] if is_at_resolution else []

    # Rounding blurs a multiple root but not its centroid, which a wider circle measures better.
    same = same[: np.append(single[same], False).argmin()]
    best = same[(radii * circles.noise)[same].argmin()]
    shift, error = radii[best] * circles.centroid[best], radii[best] * circles.noise[best]
    value = guess + shift if abs(shift) > error else guess
    if abs(order) == 1:
        value = polished(function, np.array([value]), error)[0]
    if abs(shift) > OFF_CENTRE * radius:
        return confirmed(function, np.array([value]), radii[same[-1]], zooms - 1) if zooms else []
    if (ring := _hidden_ring(function, value, order, radius)).size:
        return zoomed(ring, radius)
    return [Point(value, order, error + EPSILON * abs(value), radii[best])]


def _hidden_ring(function: Holomorphic, centre: complex, order: int, radius: float) -> np.ndarray:
    """Guesses at the points of a ring, like the roots of z^20 - 1, whose moments mimic one multiple point.

    Either way g levels off towards the centre. It is a ring if g is still accurate there, and rounding if not.
    """
    g = function(np.append(centre + radius * UNIT_CIRCLE, centre))[0]
    # By Jensen's formula, this is the geometric mean of the points' distances from the centre.
    ring = radius * np.exp((np.log(abs(g[-1])) - np.log(abs(g[:-1])).mean()) / order)
    direction = np.exp(1j * np.angle(-g[-1] / g[0]) / order)
    if not max(1e3 * abs(order) * EPSILON * abs(centre), radius / 2 * (abs(order) == 1)) < ring < 2 * radius:
        return np.empty(0, complex)
    z = centre + ring * np.array([[0.5], [0.55]]) ** (1 / abs(order)) * UNIT_CIRCLE
    g, slope, _ = function(z)
    predicted = (z[1] - z[0]) * (slope / g).mean(axis=0)
    if not np.mean(abs(np.log(g[1] / g[0]) / predicted - 1) < 0.02) > 0.8:
        return np.empty(0, complex)
    return centre + ring * direction * np.exp(2j * np.pi * np.arange(abs(order)) / order)

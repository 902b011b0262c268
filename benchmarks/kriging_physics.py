"""Responses of the kinds that simulators give. None is a sum or a product of one-factor terms.

The emulator was developed on `DEVELOPMENT` alone. `HELD_OUT` was run only to report.
"""

import re
import subprocess
from dataclasses import replace

import numpy as np
from kriging_functions import FUNCTIONS, Function
from scipy.integrate import solve_ivp
from scipy.special import gammaincc, gammaln
from scipy.stats import special_ortho_group

from simulators.models.availability import simulate as availability


def runge_kutta(slope, state, duration, steps=400):
    """Yield the states of many systems at once, after each step of the classical fourth-order method."""
    state, h = np.array(state), duration / steps
    for _ in range(steps):
        k1 = np.array(slope(*state))
        k2 = np.array(slope(*(state + h / 2 * k1)))
        k3 = np.array(slope(*(state + h / 2 * k2)))
        k4 = np.array(slope(*(state + h * k3)))
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        yield state


def duffing(mass, damping, stiffness, hardening, force):
    """The displacement 2 s after a step load."""

    def slope(x, v):
        return v, (force - damping * v - stiffness * x - hardening * x**3) / mass

    *_, last = runge_kutta(slope, [0 * mass, 0 * mass], 2.0)
    return last[0]


def epidemic(contact, recovery, incubation, vaccinated, seeded):
    """The share that is infectious on day 40 of an SEIR model."""

    def slope(s, e, i):
        return -contact * s * i, contact * s * i - incubation * e, incubation * e - recovery * i

    *_, last = runge_kutta(slope, [1 - vaccinated - seeded, 0 * seeded, seeded], 40.0)
    return last[2]


def call_centre(walk_ins, bookings, talk, paperwork, servers):
    """Erlang's mean wait in an M/M/c queue, continued to any real c."""
    service = talk + paperwork
    load = (walk_ins + bookings) * service
    blocking = np.exp(servers * np.log(load) - load - gammaln(servers + 1)) / gammaincc(servers + 1, load)
    waiting = servers * blocking / (servers - load * (1 - blocking))
    return waiting * service / (servers - load)


def ridge(*x):
    along = np.array([0.9, -0.6, 0.5, 0.8, -0.3, 0.4, -0.7, 0.2]) @ np.array(x)
    return np.sin(2.5 * along) + 0.4 * along**2


def cantilever(width, depth, sideways, downward, strength, modulus):
    """The lesser of the margins against yield and against deflection."""
    stress = 600 * downward / (width * depth**2) + 600 * sideways / (width**2 * depth)
    deflection = 4e6 / (modulus * width * depth) * np.hypot(downward / depth**2, sideways / width**2)
    return np.minimum(1 - stress / strength, 1 - deflection / 2.25)


def pipe(speed, diameter, viscosity, density, roughness):
    """The friction factor, which jumps where the flow turns turbulent."""
    reynolds = density * speed * diameter / viscosity
    turbulent = 0.25 / np.log10(roughness / (3.7 * diameter) + 5.74 / reynolds**0.9) ** 2
    return np.where(reynolds < 2300, 64 / reynolds, turbulent)


def rectifier(volts, hertz, source, capacitance, load):
    """The ripple of a half-wave rectifier, from a transient in ngspice."""
    netlist = f"""rectifier
V1 in 0 SIN(0 {volts} {hertz})
R1 in a {source}
D1 a out diode
C1 out 0 {capacitance}
R2 out 0 {load}
.model diode D(IS=1e-12)
.options reltol=1e-6
.tran {0.002 / hertz} {4 / hertz} 0 {0.002 / hertz}
.meas tran ripple PP v(out) FROM={3 / hertz} TO={4 / hertz}
.end
"""
    printed = subprocess.run(["ngspice", "-b"], input=netlist, text=True, capture_output=True, check=True)
    return float(re.search(r"ripple\s*=\s*(\S+)", printed.stdout)[1])


def robertson(log_k1, log_k2, log_k3, log_time):
    """What is left of the first species in Robertson's stiff kinetics."""
    k1, k2, k3 = 10**log_k1, 10**log_k2, 10**log_k3

    def slope(_, y):
        made, paired, returned = k1 * y[0], k2 * y[1] ** 2, k3 * y[1] * y[2]
        return [returned - made, made - paired - returned, paired]

    return solve_ivp(slope, (0, 10**log_time), [1, 0, 0], "LSODA", rtol=1e-8, atol=1e-13).y[0, -1]


def fleet(vehicles_per_person, breakdown_rate, p_standard_repair, repair_scale):
    """The SimPy model's availability for a crew of 3, as a black box with one fixed seed."""
    settings = {"p_standard_repair": p_standard_repair, "repair_scale": repair_scale, "seed": 1}
    return availability(3, vehicles_per_person, breakdown_rate, **settings)["availability"]


def predators(birth, predation, death, conversion, prey):
    """The prey after 4 years in the Lotka-Volterra model."""

    def slope(x, y):
        return x * (birth - predation * y), y * (conversion * x - death)

    *_, last = runge_kutta(slope, [prey, 1 + 0 * prey], 4.0)
    return last[0]


def two_ridges(*x):
    first = np.array([0.5, 0.7, -0.4, 0.1, 0.6, -0.5, 0.2, 0.0, 0.3, -0.6]) @ np.array(x)
    second = np.array([-0.3, 0.2, 0.6, 0.7, 0.0, 0.4, -0.6, 0.5, 0.3, 0.1]) @ np.array(x)
    return np.tanh(2 * first - 1) + first * np.cos(2 * second)


def column(length, diameter, wall, modulus, strength, eccentricity):
    """The load that a tube carries until it buckles or yields."""
    inner = diameter - 2 * wall
    area, inertia = np.pi / 4 * (diameter**2 - inner**2), np.pi / 64 * (diameter**4 - inner**4)
    yielding = strength / (1 / area + eccentricity * diameter / (2 * inertia))
    return np.minimum(np.pi**2 * modulus * inertia / length**2, yielding)


def sliding_block(push, mass, incline, static, kinetic):
    """The acceleration of a block that sticks until the force along the slope overcomes static friction."""
    along, normal = push + 9.81 * mass * np.sin(incline), 9.81 * mass * np.cos(incline)
    return np.where(along > static * normal, (along - kinetic * normal) / mass, 0.0)


def rotated(function, seed):
    """The function on turned axes, drawn in towards the centre just enough to stay within its ranges."""
    turn = special_ortho_group.rvs(function.d, random_state=seed)
    turn /= np.abs(turn).sum(axis=0)

    def formula(*x):
        return function(0.5 + (np.transpose(x) - 0.5) @ turn)

    return replace(function, name=f"rotated {function.name}", ranges=[(0, 1)] * function.d, formula=formula)


_ROTATED = [rotated(function, seed) for seed, function in enumerate(FUNCTIONS.values())]
_CANTILEVER = [(2, 4), (3, 5), (300, 700), (800, 1200), (3e4, 5e4), (2e7, 3.5e7)]
_PIPE = [(0.1, 0.6), (0.01, 0.03), (1e-3, 4e-3), (800, 1100), (1e-5, 2e-4)]
_RECTIFIER = [(2, 12), (40, 120), (1, 30), (2e-5, 2e-4), (100, 1000)]
_COLUMN = [(1, 4), (0.04, 0.1), (0.002, 0.006), (7e10, 2.1e11), (2e8, 4e8), (0, 0.01)]

DEVELOPMENT = [
    Function("Duffing oscillator", "ODE", [(0.5, 2), (0.1, 1), (2, 10), (0, 5), (1, 4)], duffing),
    Function("epidemic", "ODE", [(0.3, 1), (0.1, 0.3), (0.2, 0.6), (0, 0.4), (0.001, 0.01)], epidemic),
    Function("call centre", "queue", [(1, 2), (0.5, 1.5), (0.5, 1), (0.2, 0.5), (5.5, 8)], call_centre),
    Function("ridge", "ridge", [(0, 1)] * 8, ridge),
    Function("cantilever", "failure modes", _CANTILEVER, cantilever),
    Function("pipe friction", "regimes", _PIPE, pipe),
    *_ROTATED[::2],
]
HELD_OUT = [
    Function("rectifier", "ngspice", _RECTIFIER, np.vectorize(rectifier)),
    Function("Robertson", "stiff ODE", [(-2, -1), (7, 8), (3.5, 4.5), (0, 3)], np.vectorize(robertson)),
    Function("fleet", "SimPy", [(5, 15), (0.03, 0.15), (0.6, 0.9), (0.2, 1.2)], np.vectorize(fleet)),
    Function("predators", "ODE", [(0.7, 1.5), (0.5, 1.2), (0.7, 1.5), (0.4, 1), (1, 3)], predators),
    Function("two ridges", "ridge", [(0, 1)] * 10, two_ridges),
    Function("column", "failure modes", _COLUMN, column),
    Function("sliding block", "regimes", [(0, 30), (2, 6), (0, 0.4), (0.5, 0.8), (0.2, 0.45)], sliding_block),
    *_ROTATED[1::2],
]
FAMILIES = {
    "Held-out responses": HELD_OUT,
    "Development responses": DEVELOPMENT,
    "Standard test functions": list(FUNCTIONS.values()),
}

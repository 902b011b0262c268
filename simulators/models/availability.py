"""Operational availability of a fleet (Duan, Ankenman, Sanchez and Sanchez, section 5).

Time is in days, and personnel work round the clock. The paper leaves open the unit of repair times,
the horizon and the warm-up; docs/models.md gives the choices made here.
"""

import math
import random
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import simpy

# A free person takes a vehicle due for maintenance before one that has broken down.
MAINTENANCE, REPAIR = 0, 1
SERVICE_DAYS = (5.5 / 24, 6.5 / 24)
# A fault that had gone undiagnosed takes this many standard repairs.
MAJOR_REPAIR = 4

_NOT_POSITIVE = "the crew, fleet, breakdown rate, cycle, repair times and horizon must be above 0"


def simulate(
    personnel: float = 5,
    vehicles_per_person: float = 7.5,
    breakdown_rate: float = 0.0393,
    maintenance_cycle: float = 105,
    p_standard_maintenance: float = 0.95,
    p_standard_repair: float = 0.8,
    repair_scale: float = 0.3,
    repair_shape: float = 3.25,
    repair_time_factor: float = 1.0,
    horizon: float = 365,
    warm_up: float = 30,
    seed: int = 0,
) -> dict[str, float]:
    """The mean number of vehicles in service over `horizon` days, and their share of the fleet."""
    if horizon <= 0:
        raise ValueError(_NOT_POSITIVE)
    fleet = _Fleet(
        crew_size=round(personnel),
        size=round(round(personnel) * vehicles_per_person),
        breakdown_rate=breakdown_rate,
        maintenance_cycle=maintenance_cycle,
        p_standard={MAINTENANCE: p_standard_maintenance, REPAIR: p_standard_repair},
        repair_scale=repair_time_factor * repair_scale,
        repair_shape=repair_shape,
    )
    end = warm_up + horizon
    days_in_service = 0.0
    for start, stop in fleet.spells_in_service(end, seed):
        days_in_service += max(min(stop, end) - max(start, warm_up), 0.0)
    available = days_in_service / horizon
    return {"vehicles_available": available, "availability": available / fleet.size}


def history(
    personnel: float = 5,
    vehicles_per_person: float = 7.5,
    surge_breakdown_rate: float = 0.4,
    repair_scale: float = 0.3,
    surge_start: float = 10,
    surge_days: float = 20,
    horizon: float = 50,
    seed: int = 0,
) -> dict[str, Any]:
    """Each day's mean number of vehicles in service, through a surge of breakdowns and the recovery from it.

    `worst_availability` is the share of the fleet in service on the worst day.
    The inputs of `simulate` that it lacks are at mid-range.
    """
    days = round(horizon)
    if min(days, surge_breakdown_rate) <= 0:
        raise ValueError(_NOT_POSITIVE)
    fleet = _Fleet(
        crew_size=round(personnel),
        size=round(round(personnel) * vehicles_per_person),
        breakdown_rate=0.0393,
        maintenance_cycle=105,
        p_standard={MAINTENANCE: 0.95, REPAIR: 0.8},
        repair_scale=repair_scale,
        repair_shape=3.25,
        surge=(surge_start, surge_start + surge_days, surge_breakdown_rate),
    )
    available = [0.0] * days
    for start, stop in fleet.spells_in_service(days, seed):
        for day in range(int(start), min(math.ceil(stop), days)):
            available[day] += min(stop, day + 1) - max(start, day)
    return {
        "day": list(range(1, days + 1)),
        "vehicles_available": available,
        "worst_availability": min(available) / fleet.size,
    }


@dataclass(frozen=True)
class _Fleet:
    crew_size: int
    size: int
    breakdown_rate: float
    maintenance_cycle: float
    p_standard: dict[int, float]
    """For each kind of job, the chance that it is no major repair."""
    repair_scale: float
    repair_shape: float
    surge: tuple[float, float, float] | None = None
    """The days on which another breakdown rate starts and ends, and that rate."""

    def spells_in_service(self, end: float, seed: int) -> list[tuple[float, float]]:
        """When each spell of each vehicle starts and stops, for all that start before `end`."""
        rate = self.breakdown_rate
        cycle = self.maintenance_cycle
        if min(self.crew_size, self.size, rate, cycle, self.repair_scale, self.repair_shape) <= 0:
            raise ValueError(_NOT_POSITIVE)
        rng = random.Random(int(seed))
        env = simpy.Environment()
        crew = simpy.PriorityResource(env, self.crew_size)
        spells = []

        def vehicle() -> Generator[simpy.Event, None, None]:
            # Ages start as in the long run; a fleet that is all new would fall due on one day.
            age = -math.log1p(rng.random() * math.expm1(-rate * cycle)) / rate
            due = max(cycle - age, 0.0)
            while True:
                running, job = min((due, MAINTENANCE), (self._time_to_break(env.now, rng), REPAIR))
                spells.append((env.now, env.now + running))
                yield env.timeout(running)
                request = crew.request(priority=job)
                yield request
                yield env.timeout(self._work_time(job, rng))
                crew.release(request)
                due = cycle

        for _ in range(self.size):
            env.process(vehicle())
        env.run(until=end)
        return spells

    def _work_time(self, job: int, rng: random.Random) -> float:
        standard = rng.random() < self.p_standard[job]
        if standard and job == MAINTENANCE:
            return rng.uniform(*SERVICE_DAYS)
        return rng.weibullvariate(self.repair_scale * (1 if standard else MAJOR_REPAIR), self.repair_shape)

    def _time_to_break(self, now: float, rng: random.Random) -> float:
        """An exponential life at the usual rate, which a surge uses up faster."""
        life = rng.expovariate(self.breakdown_rate)
        if self.surge is None:
            return life
        start, stop, rate = self.surge
        before = max(start - now, 0.0)
        during = max(stop - now, 0.0) - before
        pace = rate / self.breakdown_rate
        used_in_surge = min(max(life - before, 0.0), pace * during)
        return life - used_in_surge + used_in_surge / pace

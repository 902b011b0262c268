"""Operational availability of a fleet (Duan, Ankenman, Sanchez and Sanchez, section 5).

Time is in days, and personnel work round the clock. The paper leaves open the unit of repair times,
the horizon and the warm-up; docs/models.md gives the choices made here.
"""

import math
import random
from collections.abc import Generator

import simpy

# A free person takes a vehicle due for maintenance before one that has broken down.
MAINTENANCE, REPAIR = 0, 1
SERVICE_DAYS = (5.5 / 24, 6.5 / 24)
# A fault that had gone undiagnosed takes this many standard repairs.
MAJOR_REPAIR = 4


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
    crew_size = round(personnel)
    fleet = round(crew_size * vehicles_per_person)
    if min(crew_size, fleet, breakdown_rate, maintenance_cycle, repair_scale, repair_shape, horizon) <= 0:
        raise ValueError("the crew, fleet, breakdown rate, cycle, repair times and horizon must be above 0")
    rng = random.Random(int(seed))
    env = simpy.Environment()
    crew = simpy.PriorityResource(env, crew_size)
    end = warm_up + horizon
    days_in_service = 0.0

    def work_time(job: int) -> float:
        standard = rng.random() < (p_standard_maintenance if job == MAINTENANCE else p_standard_repair)
        if standard and job == MAINTENANCE:
            return rng.uniform(*SERVICE_DAYS)
        scale = repair_time_factor * repair_scale * (1 if standard else MAJOR_REPAIR)
        return rng.weibullvariate(scale, repair_shape)

    def vehicle() -> Generator[simpy.Event, None, None]:
        nonlocal days_in_service
        # Ages start as in the long run; a fleet that is all new would fall due on one day.
        age = -math.log1p(rng.random() * math.expm1(-breakdown_rate * maintenance_cycle)) / breakdown_rate
        due = max(maintenance_cycle - age, 0.0)
        while True:
            running, job = min((due, MAINTENANCE), (rng.expovariate(breakdown_rate), REPAIR))
            days_in_service += max(min(env.now + running, end) - max(env.now, warm_up), 0.0)
            yield env.timeout(running)
            request = crew.request(priority=job)
            yield request
            yield env.timeout(work_time(job))
            crew.release(request)
            due = maintenance_cycle

    for _ in range(fleet):
        env.process(vehicle())
    env.run(until=end)
    available = days_in_service / horizon
    return {"vehicles_available": available, "availability": available / fleet}

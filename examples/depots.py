"""Which depots to open, with made-up figures. Try: prefnet solve examples/depots.py:model"""

import pyomo.environ as pyo

SITES = {
    "harbour": (0, 0, 900),
    "hill": (8, 6, 500),
    "junction": (4, 2, 700),
    "quarry": (9, 0, 400),
}
TOWNS = {"ashby": (1, 2, 30), "burton": (7, 7, 20), "coldham": (5, 1, 45), "dunwell": (10, 2, 15)}


def miles(site, town):
    return abs(SITES[site][0] - TOWNS[town][0]) + abs(SITES[site][1] - TOWNS[town][1])


model = pyo.ConcreteModel("Depots")
model.open = pyo.Var(SITES.keys(), domain=pyo.Binary)
model.serves = pyo.Var(SITES.keys(), TOWNS.keys(), domain=pyo.Binary)
model.served = pyo.Constraint(TOWNS.keys(), rule=lambda m, town: sum(m.serves[:, town]) == 1)
model.is_open = pyo.Constraint(
    SITES.keys(), TOWNS.keys(), rule=lambda m, site, town: m.serves[site, town] <= m.open[site]
)
model.rent = pyo.Objective(expr=sum(SITES[site][2] * model.open[site] for site in SITES))
model.ton_miles = pyo.Objective(
    expr=sum(TOWNS[town][2] * miles(site, town) * x for (site, town), x in model.serves.items())
)

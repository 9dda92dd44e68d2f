"""Runs a written folder by mizer's documented equations, sharing no code with the library."""

import csv

import numpy as np

RECRUITS = {
    "BevertonHoltRDD": lambda eggs, t: eggs / (1 + eggs / t("R_max")),
    "RickerRDD": lambda eggs, t: eggs * np.exp(-t("ricker_b") * eggs),
    "SheperdRDD": lambda eggs, t: eggs / (1 + (t("sheperd_b") * eggs) ** t("sheperd_c")),
    "constantRDD": lambda eggs, t: t("constant_reproduction"),
    "noRDD": lambda eggs, t: eggs,
}


def rows(folder, name):
    with open(folder / f"{name}.csv", encoding="utf-8", newline="") as file:
        return list(csv.reader(file, strict=True))


def table(folder, name):
    heading, *cells = rows(folder, name)
    return {column: [row[k] for row in cells] for k, column in enumerate(heading)}


def numbers(cells):
    return np.array([float("nan" if cell == "NA" else cell) for cell in cells])


def biomass_from(folder, years):
    species, gears = table(folder, "species_params"), table(folder, "gear_params")
    settings = {name: cells[0] for name, cells in table(folder, "settings").items()}
    resource = {name: numbers(cells) for name, cells in table(folder, "resource").items()}
    names, effort = species["species"], table(folder, "effort")
    count = len(names)

    def trait(name):
        return numbers(species[name])

    def array(name):
        return np.reshape([numbers(r[-count:]) for r in rows(folder, name)[1:]], (-1, count)).T

    n, pp, w_full = array("initial_n"), resource["initial_n_pp"], resource["w_full"]
    classes, dt = n.shape[1], float(settings["dt"])
    dw_full = w_full * (w_full[1] / w_full[0] - 1)
    w, dw = w_full[-classes:], dw_full[-classes:]
    kernel = array("pred_kernel")
    if rows(folder, "pred_kernel")[0][0] == "ppmr":
        lag = np.arange(len(w_full))[-classes:, None] - np.arange(len(w_full))
        kernel = kernel[:, lag] * (lag >= 0)
    kernel = kernel.reshape(count, classes, -1)
    selectivity = array("selectivity").reshape(count, -1, classes)
    deaths = array("ext_mort")
    for k, (gear, name) in enumerate(zip(gears["gear"], gears["species"], strict=True)):
        g, s = effort["gear"].index(gear), names.index(name)
        fished = float(effort["effort"][g]) * float(gears["catchability"][k])
        deaths[s] += fished * selectivity[s, g]
    volume, most, metab, psi = map(array, ["search_vol", "intake_max", "metab", "psi"])
    external, spread, theta = array("ext_encounter"), array("ext_diffusion"), array("interaction").T
    alpha, on_resource = trait("alpha")[:, None], trait("interaction_resource")
    egg = np.maximum((w <= trait("w_min")[:, None]).sum(axis=1) - 1, 0)
    top = np.minimum((w <= trait("w_max")[:, None]).sum(axis=1) + 1, classes)

    found = [n @ (w * dw)]
    for _ in range(years):
        for _ in range(round(1 / dt)):
            prey = np.outer(on_resource, pp)
            prey[:, -classes:] += theta @ n
            met = volume * np.einsum("swp,sp->sw", kernel, prey * w_full * dw_full) + external
            hunger = 1 - met / (met + most)
            surplus = np.maximum(alpha * hunger * met - metab, 0)
            pressure = np.einsum("swp,sw->sp", kernel, hunger * volume * n * dw)
            eggs = trait("erepro") / 2 * ((psi * surplus * n) @ dw) / w[egg]
            recruits = RECRUITS[settings["RDD"]](eggs, trait)
            variance = spread + float(settings["use_predation_diffusion"]) * (
                alpha**2 * hunger * volume
            ) * np.einsum("swp,sp->sw", kernel, prey * w_full**2 * dw_full)
            mortality, growth = deaths + theta.T @ pressure[:, -classes:], (1 - psi) * surplus
            new = np.zeros_like(n)
            for s in range(count):
                i = slice(egg[s], top[s] if variance.any() else classes)
                up = (growth[s] + variance[s] / (2 * dw))[i]
                down = (variance[s] / (2 * dw / (w[1] / w[0])))[i]
                down[0] = 0
                known = (n[s] * dw)[i]
                known[0] += dt * recruits[s]
                stay = dw[i] * (1 + dt * mortality[s, i]) + dt * (up + down)
                new[s, i] = _solve(-dt * up, stay, -dt * down, known)
            n, pp = new, _resource(settings, resource, pp, on_resource @ pressure, dt)
        found.append(n @ (w * dw))
    return np.array(found)


def _solve(to_next, diagonal, to_last, known):
    """Gaussian elimination without pivoting, which keeps the digits of the rare large fish."""
    for k in range(1, len(known)):
        factor = to_next[k - 1] / diagonal[k - 1]
        diagonal[k] -= factor * to_last[k]
        known[k] -= factor * known[k - 1]
    known[-1] /= diagonal[-1]
    for k in reversed(range(len(known) - 1)):
        known[k] = (known[k] - to_last[k + 1] * known[k + 1]) / diagonal[k]
    return known


def _resource(settings, resource, pp, eaten, dt):
    rate, capacity, kind = resource["rate"], resource["capacity"], settings["resource_dynamics"]
    if kind == "resource_constant":
        return pp
    if kind == "resource_semichemostat":
        steady = rate * capacity / (rate + eaten)
        return steady + (pp - steady) * np.exp(-(rate + eaten) * dt)
    assert kind == "resource_logistic"
    steady = capacity * (1 - eaten / rate)
    below = pp + (steady - pp) * np.exp(-(rate - eaten) * dt)
    return np.divide(steady * pp, below, out=np.zeros_like(pp), where=pp > 0)

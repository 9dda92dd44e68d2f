"""Shin and Cury (2001) as one numba function, with the capacity before each feeding.

It starves each school straight after its meal, where the library starves all afterwards.
"""

import numba
import numpy as np

L_INF = np.array([15.0, 45, 65, 105, 165, 205, 235])
K = np.array([0.74, 0.32, 0.25, 0.18, 0.14, 0.12, 0.11])
MATURITY = np.array([1, 2, 2, 2, 3, 3, 3])
FECUNDITY = np.array([1000.0, 500, 200, 100, 30, 30, 20])
SIDE, PER_AGE, AGES, SPECIES = 15, 50, 8, 7


@numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
def run(number, length, years, seed):
    """Biomass by year and species, from flat arrays of schools in order of species and age."""
    np.random.seed(seed)
    number, length, cells, count = number.copy(), length.copy(), SIDE * SIDE, len(number)
    species, age = np.arange(count) // (AGES * PER_AGE), np.arange(count) // PER_AGE % AGES
    at_age = L_INF.reshape(-1, 1) * (1 - np.exp(-K.reshape(-1, 1) * (np.arange(AGES + 1) + 1.03)))
    at_age[:, 0] = 0.1
    areas, rows, columns = (
        np.empty((SPECIES, 180), np.int64),
        np.arange(cells) // SIDE,
        np.arange(cells) % SIDE,
    )
    for s in range(SPECIES):
        centre = np.random.randint(cells)
        ring = np.maximum(np.abs(rows - rows[centre]), np.abs(columns - columns[centre]))
        areas[s] = np.argsort(ring + np.random.random(cells))[:180]
    cell, slot, menu = (
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
    )
    members, held = np.zeros((cells, count), np.int64), np.zeros(cells, np.int64)
    food, options, result = np.zeros(9), np.zeros(9, np.int64), np.zeros((years, SPECIES))
    for year in range(years):
        for i in range(count):
            cell[i] = areas[species[i], np.random.randint(180)]
        for _ in range(2):
            weight, load = 0.01 * length**3, np.zeros(cells)
            for i in range(count):
                load[cell[i]] += number[i] * weight[i] * (age[i] == 0)
            held[:] = 0
            for i in range(count):
                if age[i] == 0 and load[cell[i]] > 1e12 / cells:
                    number[i] *= 1e12 / cells / load[cell[i]]
                if number[i] < 1:
                    number[i] = 0
                else:
                    slot[i], members[cell[i], held[cell[i]]] = held[cell[i]], i
                    held[cell[i]] += 1
            turns, biomass = np.flatnonzero((age > 0) & (number > 0)), number * weight
            np.random.shuffle(turns)
            for i in turns:
                here, longest, n, most = cell[i], length[i] / 3.5, 0, 0.0
                for y in range(max(rows[here] - 1, 0), min(rows[here] + 2, SIDE)):
                    for x in range(max(columns[here] - 1, 0), min(columns[here] + 2, SIDE)):
                        c, prey = y * SIDE + x, 0.0
                        for k in range(held[c]):
                            prey += biomass[members[c, k]] * (length[members[c, k]] < longest)
                        food[n], options[n], n, most = prey, c, n + 1, max(most, prey)
                tied = 0
                for k in range(n):
                    options[tied] = options[k]
                    tied += food[k] >= most * (1 - 1e-9)
                target = options[int(np.random.random() * tied)]
                held[here] -= 1
                last = members[here, held[here]]
                members[here, slot[i]], slot[last] = last, slot[i]
                cell[i], slot[i], members[target, held[target]] = target, held[target], i
                held[target] += 1
            fed = np.zeros(count)
            for i in turns:
                need, n = 1.75 * number[i] * weight[i], 0
                for k in range(held[cell[i]]):
                    menu[n] = j = members[cell[i], k]
                    n += (length[j] < length[i] / 3.5) & (number[j] > 0)
                eaten = 0.0
                while n and eaten < need * (1 - 1e-12):
                    k, n = int(np.random.random() * n), n - 1
                    j, menu[k] = menu[k], menu[n]
                    meal = min(number[j] * weight[j], need - eaten)
                    eaten, number[j] = eaten + meal, number[j] - meal / weight[j]
                    number[j] *= number[j] >= 1
                fed[i] = eaten / need if need else 0.0
                if fed[i] < 0.57:
                    number[i] *= np.exp(-(1 - fed[i] / 0.57) / 2)
                    number[i] *= number[i] >= 1
            for i in range(count):
                share = max(0.0, fed[i] - 0.57) / 0.43 if age[i] else 0.5
                length[i] += share * (at_age[species[i], age[i] + 1] - at_age[species[i], age[i]])
        for s in range(SPECIES):
            first, stop = s * AGES * PER_AGE, (s + 1) * AGES * PER_AGE
            n, cm, mature = number[first:stop], length[first:stop], MATURITY[s] * PER_AGE
            eggs = FECUNDITY[s] / 2 * (n[mature:] * 0.01 * cm[mature:] ** 3).sum()
            n[PER_AGE:], cm[PER_AGE:] = n[:-PER_AGE].copy(), cm[:-PER_AGE].copy()
            n[:PER_AGE], cm[:PER_AGE] = eggs / PER_AGE, 0.1
            result[year, s] = (n * 0.01 * cm**3).sum()
    return result

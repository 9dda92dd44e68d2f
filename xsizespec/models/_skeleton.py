"""The processes that the size-spectrum presets start from."""

from process_library import balance, fishing, large_animals, recruitment, solver, species

SKELETON = {
    "species": species.Single,
    "recruitment": recruitment.Linear,
    "fishing": fishing.Unfished,
    "large_animals": large_animals.Outflow,
    "balance": balance.Balance,
    "solver": solver.Euler,
}

"""The economics of a small plan."""

import feederforge as ff


def economics(**changes):
    own = {
        "nominal_kv": 10,
        "years": 20,
        "interest_per_year": 0.05,
        "price_per_kwh": 0.15,
        "loss_hours": 2000,
    }
    return ff.Economics(**own | changes)

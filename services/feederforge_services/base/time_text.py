"""Moments as the user reads them."""

import numpy as np

from feederforge_services.base.pacing import paced


def time_texts(times: np.ndarray) -> list[str]:
    """Write times, or seconds since 1970, as in "2027-03-01 14:15", with any seconds they have."""
    written = np.datetime_as_string(times.astype("datetime64[s]")).tolist()
    return [text.replace("T", " ").removesuffix(":00") for text in paced(written)]

from typing import Any


def as_stamps(stamps: Any) -> Any:
    if len(stamps) and isinstance(next(iter(stamps)), str):
        import pandas as pd

        return (
            pd.to_datetime(list(stamps), utc=True, format="ISO8601", errors="coerce")
            .tz_localize(None)
            .to_numpy()
        )
    return stamps

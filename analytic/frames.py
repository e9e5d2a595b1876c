"""Records as a pandas frame. pandas is optional, and imported only here."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .aliases import Record

if TYPE_CHECKING:
    import pandas

_PRECISE = ("probability", "mean_time_between_crossings", "loss_probability", "wait_probability")


def frame_of(records: Sequence[Record]) -> "pandas.DataFrame":
    """A row for each. Chances become floats, so one below 1e-308 is 0, and shows in `log10`."""
    try:
        import pandas
    except ImportError:
        raise ImportError("A frame needs pandas. Run `pip install pandas`.") from None
    return pandas.DataFrame(list(map(_with_floats, records)))


def frame_of_results(records: Sequence[Record]) -> "pandas.DataFrame":
    return frame_of(list(map(flat, records)))


def flat(record: Record) -> Record:
    """That of a result, with a column for its sweep and for each end of its interval."""
    low, high = record["interval"] or (None, None)
    rest = {key: x for key, x in record.items() if key not in ("interval", "details", "sweep")}
    rest |= {"low": low, "high": high, "warnings": " ".join(record["warnings"])}
    swept = {
        f"swept {key}" if key in rest else key: x for key, x in (record["sweep"] or {}).items()
    }
    return swept | rest


def _with_floats(record: Record) -> Record:
    numbers = {key: record[key] for key in (*_PRECISE, "low", "high") if key in record}
    return record | {key: _float(text) for key, text in numbers.items()}


def _float(text: object) -> object:
    try:
        return float("nan" if text is None else str(text))
    except ValueError:  # a formula
        return text

"""A page's request, turned into an edit."""

from typing import Any

from decomp.api import Result
from decomp.edit import operations

_LONGEST_SNAP_S = 0.005


def _position(result: Result, request: dict[str, Any], by_name: str, by_position: str) -> int:
    if by_name not in request:
        return int(request.get(by_position, 0))
    if request[by_name] not in result.unit_names():
        raise ValueError(f"There is no unit {request[by_name]} any more. Nothing was done.")
    return result.unit_names().index(request[by_name])


def _markers(result: Result, unit: int, request: dict[str, Any]) -> Result:
    """A request moves one marker and leaves the other, or with none makes both automatic."""
    keys, before = ("onset_us", "end_us"), result.unit_decisions()[unit].on_muap
    places = [request[key] / 1000 if key in request else ms for key, ms in zip(keys, before, strict=False)]
    return operations.markers(result, unit, *places if request.keys() & keys else ())


def edited(result: Result, request: dict[str, Any]) -> Result:
    """A request gives its units by `name` and `to_name`, or else by their positions, `unit` and `to`."""
    from decomp.edit.waveforms import best_sample

    fields = ("name", "to_name", "unit", "to", "sample", "end", "reach", "onset_us", "end_us")
    if not all(type(request.get(field, 0)) is int for field in fields):
        raise ValueError("Units and samples must be whole numbers.")
    unit, to = _position(result, request, "name", "unit"), _position(result, request, "to_name", "to")
    sample, longest = (
        min(max(request.get("sample", 0), 0), result.n_samples - 1),
        round(_LONGEST_SNAP_S * result.fs),
    )
    reach = min(max(request.get("reach", 0), 0), longest)
    match action := request.get("action"):
        case "add":
            at = best_sample(result, operations.check_unit(result, unit), sample, reach)
            return operations.add(result, unit, at)
        case "remove":
            return operations.remove(result, unit, sample)
        case "move":
            without = operations.remove(result, unit, sample)
            at = best_sample(without, operations.check_unit(result, to), sample, longest // 2)
            return operations.move(result, unit, sample, to, at)
        case "start":
            return operations.start(result, best_sample(result, None, sample, reach))
        case "merge":
            return operations.merge(result, [unit, to])
        case "split":
            return operations.split(result, unit)
        case "drop":
            return operations.drop(result, unit)
        case "accept" | "reject":
            again = result.unit_decisions()[operations.check_unit(result, unit)].mark == f"{action}ed"
            return operations.mark(result, unit, None if again else f"{action}ed")
        case "exclude":
            excluded = result.unit_decisions()[operations.check_unit(result, unit)].excluded
            return operations.exclude(result, unit, not excluded)
        case "markers":
            return _markers(result, operations.check_unit(result, unit), request)
        case "refine":
            return operations.refine(result)
        case "resolve":
            return operations.refine(result, sample, min(request.get("end", 0), result.n_samples))
    raise ValueError(f"There is no edit {action!r}.")


def focus(old: Result, new: Result) -> int | None:
    """The name of the unit that the user will want next: one that has come, or one that took another in."""
    before, after = (dict(zip(each.unit_names(), each.spikes, strict=True)) for each in (old, new))
    if len(came := after.keys() - before.keys()) == 1:
        return came.pop()
    grown = [name for name, train in after.items() if len(train) > len(before.get(name, train))]
    merged = [name for name, decided in zip(after, new.unit_decisions(), strict=True) if decided.merged]
    return next((name for name in grown if name in merged), None) if len(after) < len(before) else None

"""The refusals of a network whose jobs cannot come, cannot leave, or would go round for ever."""

from collections.abc import Sequence

from ..errors import InputError
from .graphs import communicating_classes
from .job_classes import JobClass
from .job_flow import JobFlow


def _field(job_class: JobClass, key: str) -> str:
    return f"network.{key}" if job_class.name is None else f"network.class[{job_class.name}].{key}"


def require_service(names: Sequence[str], own: JobClass, flow: JobFlow, among: set[int]) -> None:
    """At each of these stations, in some regime."""
    for i in sorted(i for i in among - flow.exits if not flow.links[i]):
        whom = "" if own.name is None else " this class"
        raise InputError(
            field=_field(own, "service"),
            cause=f"station {names[i]} serves{whom} in no regime that can occur.",
            fix="Give it a positive rate.",
        )


def require_way_out(names: Sequence[str], own: JobClass, flow: JobFlow, among: set[int]) -> None:
    """From each of these stations."""
    if trapped := flow.trapped & among:
        raise InputError(
            field=_field(own, "routing"),
            cause=f"a job at station {names[min(trapped)]} can never leave.",
            fix="Let some row on its way sum to less than 1. A closed network has a `population`.",
        )


def require_closed(names: Sequence[str], own: JobClass, flow: JobFlow, has_arrivals: bool) -> None:
    if has_arrivals:
        cause = "a population has no arrivals."
        raise InputError(field=_field(own, "arrival"), cause=cause, fix="Leave one of them out.")
    if not flow.sources:
        raise InputError(field=_field(own, "population"), cause="it is 0.", fix="Give it jobs.")
    if exits := flow.exits & flow.fed:
        raise InputError(
            field=_field(own, "routing"),
            cause=f"jobs leave from station {names[min(exits)]}, but a population never leaves.",
            fix="Make its row sum to 1.",
        )


def require_room(
    names: Sequence[str], buffers: Sequence[int | None], jobs: Sequence[int], field: str
) -> None:
    for name, room, held in zip(names, buffers, jobs):
        if room is not None and held > room:
            raise InputError(
                field=field,
                cause=f"station {name} starts with {held} jobs, but its buffer holds {room}.",
                fix="Lower the start.",
            )


def require_no_circle_of_overflows(
    names: Sequence[str], own: JobClass, overflows: Sequence[set[int]]
) -> None:
    for circle in communicating_classes(overflows) if any(overflows) else ():
        if circle & overflows[min(circle)]:
            raise InputError(
                field=_field(own, "on_full"),
                cause=f"it leads in a circle through {_listed(names, circle)}, and a job that "
                "finds all of that full would go round for ever.",
                fix="End the circle. For a retry, send the job to a station without a buffer.",
            )


def require_no_circle_of_holding(
    names: Sequence[str], flow: JobFlow, holding: set[int], blocking: set[int]
) -> None:
    stopping = [row & (holding | blocking) for row in flow.links]
    for circle in communicating_classes(stopping) if holding else ():
        if len(circle) > 1 and circle & holding:
            raise InputError(
                field="network.when_full",
                cause=f"stations {_listed(names, circle)} hold each other's jobs in a circle, "
                "which can end in a deadlock.",
                fix='Give one of them "lose", or no buffer.',
            )


def deadlock(names: Sequence[str], ring: Sequence[int], when: str) -> InputError:
    return InputError(
        field="network.when_full",
        cause=f"stations {_listed(names, set(ring))} end in a deadlock{when}: their jobs can never "
        "leave, and once all are full, each blocks the others.",
        fix="Let some row of their routing sum to less than 1, or give a population more room.",
    )


def _listed(names: Sequence[str], stations: set[int]) -> str:
    return ", ".join(names[i] for i in sorted(stations))

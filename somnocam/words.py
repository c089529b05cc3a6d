"""Put durations, probabilities and other numbers into words."""


def spoken(duration_s: float) -> str:
    """A duration such as "45 s", "25 min" or "7 h 5 min", rounded down."""
    hours, minutes = divmod(int((duration_s + 0.5) // 60), 60)
    if duration_s < 120:
        return f"{duration_s:.0f} s"
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)


def percent(share: float) -> str:
    """A probability that never rounds to certainty."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def figure(value: float | None, spec: str = ".2f") -> str:
    """A number, or a dash for one that could not be had."""
    return "\u2013" if value is None else format(value, spec)


def nights(count: int) -> str:
    return f"{count} night{'s' * (count != 1)}"

"""Numbers as the design's messages print them."""

import math

from protocols.wording import counted


def show(x: float) -> str:
    """x to four digits, or to as many more as tell it from 1."""
    gap = abs(1 - x)
    digits = 2 - math.floor(math.log10(gap)) if 1e-14 < gap < 1e-3 else 4
    return f"{x:.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def show_faults(delay: int, loss: float) -> str:
    """As in "2 ticks of delay and 20% loss"."""
    parts = []
    if delay:
        parts.append(f"{counted(delay, 'tick')} of delay")
    if loss:
        parts.append(f"{100 * loss:.6g}% loss")
    return " and ".join(parts) or "no fault"


def show_mode(mu: complex) -> str:
    """A real eigenvalue, or a conjugate pair."""
    if abs(mu.imag) <= 1e-9 * abs(mu):
        return show(mu.real)
    return f"{mu.real:.4g} ± {abs(mu.imag):.4g}i"

"""A scan in sentences and tables, for the terminal, the page and the figure."""

from .result import Measurement


def reason(scan: Measurement) -> str:
    """What follows the verdict."""
    first, last = scan.frequencies[[0, -1]]
    span = f"from {first:.4g} to {last:.4g} Hz" if last > first else f"at {first:.4g} Hz"
    count = sum(problem is None for problem in scan.problems)
    found = f"{count} of {len(scan.problems)} points were measured, {span}"
    return f"it is unstable on an ideal source; {found}" if scan.instability else found


def setting(scan: Measurement) -> str:
    v, f, p, q = scan.operating_point
    rating = scan.scenario.inverter(scan.inverter).rating
    p, q = (round(power / rating, 3) + 0.0 for power in (p, q))
    return (
        f"At t = {scan.at:g} s it delivers P = {p:.3f} pu and Q = {q:.3f} pu to a bus at "
        f"{v:.4f} pu and {f:.3f} Hz; 1 pu is {scan.base_impedance:.4g} Ω"
    )


def instability_caption(scan: Measurement) -> str:
    if not scan.instability:
        return ""
    return f"Unstable on an ideal source, with {scan.instability}"


def agreement(scan: Measurement) -> str:
    size, frequency = scan.largest_difference
    return (
        f"The largest difference from the linearisation is {100 * size:.2g} %, "
        f"at {frequency:.4g} Hz."
    )


def band_table(scan: Measurement) -> tuple[list[str], list[list[object]]]:
    rows: list[list[object]] = [
        [
            f"{band.start:.4g}" + " or lower" * band.may_start_lower,
            f"{band.stop:.4g}" + " or higher" * band.may_stop_higher,
            f"{band.lowest:.3g}",
            f"{band.lowest / scan.base_impedance:.3g}",
            f"{band.lowest_at:.4g}",
            band.points or "none: only the linearisation shows it",
        ]
        for band in scan.bands
    ]
    return ["Not passive from (Hz)", "to (Hz)", "Lowest (Ω)", "(pu)", "at (Hz)", "Points"], rows

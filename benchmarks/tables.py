"""Printing figures as Markdown."""


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print(
        "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)),
        end="\n\n",
    )


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

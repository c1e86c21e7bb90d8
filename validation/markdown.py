"""Tables as the docs print them."""


def table(header, rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def numbers(values, digits=3):
    return [f"{value:.{digits}f}" for value in values]

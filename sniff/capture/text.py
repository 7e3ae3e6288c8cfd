from sniff.capture.input import Input


def first_lines(file: Input) -> list[str]:
    return []

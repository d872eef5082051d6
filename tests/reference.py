"""Reads the files in tests/data: values measured by running PROPOSAL 7.6.2, and figures quoted from tables."""

import csv
from pathlib import Path

DATA = Path(__file__).parent / "data"


def read_rows(name):
    """The rows of a CSV file as dicts, with numbers as floats."""
    lines = [line for line in (DATA / name).read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
    return [{key: _parse(text) for key, text in row.items()} for row in csv.DictReader(lines)]


def _parse(text):
    try:
        return float(text)
    except ValueError:
        return text

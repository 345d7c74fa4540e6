import pytest

from apnealab.errors import ApnealabError
from benchmarks.harness import python


def test_a_programs_peak_is_its_own_and_not_the_benchmarks(tmp_path):
    held = b"x" * 300_000_000
    small, large = (python("-c", f"print(len(b'x' * {size}))", cwd=tmp_path) for size in (1, len(held)))
    assert small.output == "1\n"
    assert small.peak_gb < 0.1
    assert large.peak_gb > 0.3


def test_a_failed_program_stops_the_benchmark_with_its_words(tmp_path):
    with pytest.raises(ApnealabError, match="failed:\nno luck"):
        python("-c", "raise SystemExit('no luck')", cwd=tmp_path)

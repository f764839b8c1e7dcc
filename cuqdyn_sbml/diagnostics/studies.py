"""Warnings about the replicates of a calibration."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from .diagnostic import Finding


class Study(NamedTuple):
    replicates: int
    failures: Counter[str]  # by their cause
    unfinished: int


def failed_replicates(study: Study) -> Iterator[Finding]:
    if failures := study.failures:
        yield Finding(
            f"{failures.total()} of {study.replicates} failed, mostly because {failures.most_common(1)[0][0]}. "
            "Coverage is over the others, and may flatter the bands. Narrow the bounds."
        )


def unfinished_replicates(study: Study) -> Iterator[Finding]:
    if study.unfinished:
        yield Finding(
            f"The cap on work ended the profiles of {study.unfinished} of {study.replicates} replicates, which are "
            "scored as `run` would give them: with the FIM's interval added. Raise --profile-solves."
        )
